/* The innermost loops, on vectors V of LANES numbers. vector.h includes this file once for each
 * instruction set. */

/* Keep `value` and its label if it beats the least or the greatest so far. */
#define KEEP(least, most, label)                     \
    low_at = PICK(LESS(least, low), label, low_at);  \
    high_at = PICK(LESS(high, most), label, high_at); \
    low = MIN(least, low);                           \
    high = MAX(most, high)

/* A run of nodes that share a ring: the least and the greatest of `count` rows, each of four
 * offsets and weights. On a symmetric ring only the first offset and its opposite are used, and
 * in 2D the sectors between them are searched too: eigenvalues.pyx explains their eight numbers.
 * best has four rows of RUN: the two values, and their rows. Sector j is labelled count + j. */
TARGET static inline void NAME(scan_run)(
    const double *u, const double *centre, int run, int count, int symmetric, const int *offset,
    const double *weight, const double *sectors, double *best) {
    if (run < LANES) {
        scan_run_portable(u, centre, run, count, symmetric, offset, weight, sectors, best);
        return;
    }
    for (int next = 0; next < run; next += LANES) {
        const int i = next + LANES > run ? run - LANES : next;
        const double *x = u + i;
        const V own = LOAD(centre + i), zero = SPLAT(0.0), one = SPLAT(1.0);
        V low = SPLAT(HUGE_VAL), high = SPLAT(-HUGE_VAL), low_at = zero, high_at = zero;
        V label = zero, s = (LOAD(x + offset[0]) - own) + (LOAD(x - offset[0]) - own);
        for (size_t j = 0; symmetric && j < (size_t)count; j++, label = label + one) {
            const V value = SPLAT(weight[4 * j]) * s;
            const V t = (LOAD(x + offset[4 * j + 4]) - own) + (LOAD(x - offset[4 * j + 4]) - own);
            KEEP(value, value, label);
            if (sectors) {
                const double *c = sectors + 8 * j;
                const V a1 = SPLAT(c[0]) * s + SPLAT(c[1]) * t;
                const V a2 = SPLAT(c[2]) * s + SPLAT(c[3]) * t;
                const V after = SPLAT(c[4]) * a2 - SPLAT(c[5]) * a1;
                const V before = SPLAT(c[7]) * a1 - SPLAT(c[6]) * a2;
                if (ANY(LESS(zero, after * before))) {
                    const V size = SQRT(a1 * a1 + a2 * a2), half = SPLAT(0.5);
                    const V least = PICK(LESS(MAX(after, before), zero), half * (a1 - size), low);
                    const V most = PICK(LESS(zero, MIN(after, before)), half * (a1 + size), high);
                    const V sector = label + SPLAT((double)count);
                    KEEP(least, most, sector);
                }
            }
            s = t;
        }
        for (size_t j = 0; !symmetric && j < (size_t)count; j++, label = label + one) {
            V value = SPLAT(weight[4 * j]) * (LOAD(x + offset[4 * j]) - own);
            for (size_t k = 4 * j + 1; k < 4 * j + 4; k++)
                value = value + SPLAT(weight[k]) * (LOAD(x + offset[k]) - own);
            KEEP(value, value, label);
        }
        STORE(best + i, low);
        STORE(best + RUN + i, high);
        STORE(best + 2 * RUN + i, low_at);
        STORE(best + 3 * RUN + i, high_at);
    }
}

#define CROSS(out, a, b)                     \
    out[0] = a[1] * b[2] - a[2] * b[1];      \
    out[1] = a[2] * b[0] - a[0] * b[2];      \
    out[2] = a[0] * b[1] - a[1] * b[0]
#define DOT(a, b) (a[0] * b[0] + a[1] * b[1] + a[2] * b[2])

/* One node: the neighbours along which D_ww is least and greatest, by the formula of `circle_row`
 * or `sphere_row`. `ring` has rows x, y, z and rise, and `corner` the rows of the opposite simplex;
 * all are `room` long, and padded to a whole vector with copies of the first neighbour. */
TARGET static inline void NAME(scan_ring)(
    const double *ring, const int *corner, size_t room, int size, int dim, int *found) {
    static const double lane[WIDEST] = {0, 1, 2, 3};
    const double *x = ring, *y = x + room, *z = y + room, *rise = z + room;
    const V zero = SPLAT(0.0);
    V low = SPLAT(HUGE_VAL), high = SPLAT(-HUGE_VAL), low_at = zero, high_at = zero;
    V label = LOAD(lane);
    for (size_t j = 0; j < (size_t)size; j += LANES, label = label + SPLAT((double)LANES)) {
        const int *at_a = corner + j, *at_b = at_a + room, *at_c = at_b + room;
        V v[3], a[3], b[3], p, q, det, total, sum, square;
        v[0] = LOAD(x + j), a[0] = GATHER(x, at_a), b[0] = GATHER(x, at_b);
        v[1] = LOAD(y + j), a[1] = GATHER(y, at_a), b[1] = GATHER(y, at_b);
        if (dim == 2) {
            p = MAX(b[0] * v[1] - b[1] * v[0], zero);
            q = MAX(v[0] * a[1] - v[1] * a[0], zero);
            det = a[0] * b[1] - a[1] * b[0];
            total = p + q, sum = zero, square = v[0] * v[0] + v[1] * v[1];
        } else {
            V c[3], n[3], r;
            v[2] = LOAD(z + j), a[2] = GATHER(z, at_a), b[2] = GATHER(z, at_b);
            c[0] = GATHER(x, at_c), c[1] = GATHER(y, at_c), c[2] = GATHER(z, at_c);
            CROSS(n, b, c);
            det = DOT(a, n), p = MAX(zero - DOT(v, n), zero);
            CROSS(n, v, a);
            q = MAX(DOT(c, n), zero), r = MAX(zero - DOT(b, n), zero);
            total = p + q + r, sum = r * GATHER(rise, at_c), square = DOT(v, v);
        }
        sum = sum + det * LOAD(rise + j) + p * GATHER(rise, at_a) + q * GATHER(rise, at_b);
        sum = total * sum / (det * square * (det + total));
        KEEP(sum, sum, label);
    }
    double best[4][WIDEST];
    STORE(best[0], low), STORE(best[1], zero - high), STORE(best[2], low_at), STORE(best[3], high_at);
    for (int side = 0; side < 2; side++) {
        const double *value = best[side], *at = best[side + 2];
        int k = 0;
        for (int i = 1; i < LANES; i++)
            k = (value[i] < value[k]) | ((value[i] == value[k]) & (at[i] < at[k])) ? i : k;
        found[side] = at[k] < size ? (int)at[k] : 0;
    }
}

/* Append to `out` the ids of the points whose squared distance from `centre` is below `high`, and
 * above `low` times their flag. `table` has rows x, y, z and flag, `room` long and padded to a
 * whole vector with distant points. Returns how many were appended. */
TARGET static inline size_t NAME(within)(const double *table, size_t room, size_t size,
                                         const double *centre, double low, double high,
                                         const int *ids, int *out) {
    const V x = SPLAT(centre[0]), y = SPLAT(centre[1]), z = SPLAT(centre[2]);
    int *end = out;
    for (size_t j = 0; j < size; j += LANES) {
        const V dx = LOAD(table + j) - x, dy = LOAD(table + room + j) - y;
        const V dz = LOAD(table + 2 * room + j) - z, square = dx * dx + dy * dy + dz * dz;
        const V least = SPLAT(low) * LOAD(table + 3 * room + j);
        APPEND(end, ids + j, BOTH(LESS(square, SPLAT(high)), LESS(least, square)));
    }
    return (size_t)(end - out);
}

/* Make unit vectors of rows x and y of a padded table. Row 2 gets their inverse lengths, and row 3
 * a number that rises with the angle from 0 to 4, by 2 over any half turn. */
TARGET static inline void NAME(polar)(double *table, size_t room, size_t size) {
    const V zero = SPLAT(0.0), one = SPLAT(1.0);
    for (size_t j = 0; j < size; j += LANES) {
        const V x = LOAD(table + j), y = LOAD(table + room + j), scale = one / SQRT(x * x + y * y);
        const V turn = one - x / (MAX(x, zero - x) + MAX(y, zero - y));
        STORE(table + j, x * scale);
        STORE(table + room + j, y * scale);
        STORE(table + 2 * room + j, scale);
        STORE(table + 3 * room + j, SPLAT(2.0) + PICK(LESS(y, zero), zero - turn, turn));
    }
}

/* Gaussian elimination with partial pivoting on n rows of `width` numbers. The columns after
 * the first n become the solutions. Returns the size of the smallest pivot. */
TARGET static inline double NAME(eliminate)(double *matrix, int n, int width) {
    double smallest = HUGE_VAL;
    for (int k = 0; k < n; k++) {
        double *pivot = matrix + k * width, *other = pivot;
        for (int i = k + 1; i < n; i++)
            if (fabs(matrix[i * width + k]) > fabs(other[k])) other = matrix + i * width;
        const double lead = other[k];
        if (!(fabs(lead) > 0)) return 0;
        smallest = fabs(lead) < smallest ? fabs(lead) : smallest;
        for (int j = k; j < width; j++) {
            double kept = other[j];
            other[j] = pivot[j];
            pivot[j] = kept * (1 / lead);
        }
        /* Starting on a multiple of four saves the loop's tail; those columns are spent. */
        const int from = (k + 1) & ~3;
        for (int i = k + 1; i < n; i++) {
            double *__restrict row = matrix + i * width;
            const double *__restrict source = pivot;
            const double factor = row[k];
            for (int j = from; j < width; j++) row[j] -= factor * source[j];
        }
    }
    for (int k = n - 1; k > 0; k--)
        for (int i = 0; i < k; i++) {
            double *__restrict row = matrix + i * width;
            const double *__restrict source = matrix + k * width;
            const double factor = row[k];
            for (int j = n; j < width; j++) row[j] -= factor * source[j];
        }
    return smallest;
}

#undef NAME
#undef TARGET
#undef LANES
#undef V
#undef SPLAT
#undef LOAD
#undef STORE
#undef GATHER
#undef LESS
#undef ANY
#undef PICK
#undef MIN
#undef MAX
#undef SQRT
#undef BOTH
#undef APPEND
#undef KEEP
#undef CROSS
#undef DOT
