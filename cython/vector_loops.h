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
        V label = zero, s = zero;
        /* Any other ring's mirror image may lie outside u. */
        if (symmetric) s = (LOAD(x + offset[0]) - own) + (LOAD(x - offset[0]) - own);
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
                if (BITS(LESS(zero, after * before))) {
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

/* The labels of the least and the greatest over the lanes; of equal values, the first. */
TARGET static inline void NAME(winners)(V low, V high, V low_at, V high_at, int size, int *found) {
    double best[4][WIDEST];
    STORE(best[0], low), STORE(best[1], SPLAT(0.0) - high);
    STORE(best[2], low_at), STORE(best[3], high_at);
    for (int side = 0; side < 2; side++) {
        const double *value = best[side], *at = best[side + 2];
        int k = 0;
        for (int i = 1; i < LANES; i++)
            k = (value[i] < value[k]) | ((value[i] == value[k]) & (at[i] < at[k])) ? i : k;
        found[side] = at[k] < size ? (int)at[k] : 0;
    }
}

/* One node in 2D: the neighbours along which D_ww is least and greatest, by the formula of
 * `circle_row`. `points` and `u` start at the node. The rows x, y and rise of `ring`, which are
 * `room` long, are filled on the way. */
TARGET static inline void NAME(scan_circle)(
    const double *points, const double *u, double centre, const int *offset,
    const uint16_t *opposite, size_t size, double *ring, size_t room, int *found) {
    if (size < LANES) {
        scan_circle_portable(points, u, centre, offset, opposite, size, ring, room, found);
        return;
    }
    double *x = ring, *y = x + room, *rise = x + 3 * room;
    const V zero = SPLAT(0.0), x0 = SPLAT(points[0]), y0 = SPLAT(points[1]);
    V low = SPLAT(HUGE_VAL), high = SPLAT(-HUGE_VAL), low_at = zero, high_at = zero;
    for (size_t next = 0; next < size; next += LANES) {
        const size_t j = next + LANES > size ? size - LANES : next;
        V vx, vy;
        GATHER_PAIRS(points, 2, offset + j, vx, vy);
        const V values = GATHER(u, offset + j);
        STORE(x + j, vx - x0), STORE(y + j, vy - y0), STORE(rise + j, values - SPLAT(centre));
    }
    x[size] = x[0], y[size] = y[0], rise[size] = rise[0];
    for (size_t next = 0; next < size; next += LANES) {
        const size_t j = next + LANES > size ? size - LANES : next;
        const V vx = LOAD(x + j), vy = LOAD(y + j), label = LOAD(lane) + SPLAT((double)(int)j);
        V ax, ay, a_rise, bx, by, b_rise;
        GATHER_PAIRS(x, 1, opposite + j, ax, bx);
        GATHER_PAIRS(y, 1, opposite + j, ay, by);
        GATHER_PAIRS(rise, 1, opposite + j, a_rise, b_rise);
        const V p = MAX(bx * vy - by * vx, zero), q = MAX(vx * ay - vy * ax, zero);
        const V det = ax * by - ay * bx, total = p + q;
        const V sum = det * LOAD(rise + j) + p * a_rise + q * b_rise;
        const V value = total * sum / (det * (vx * vx + vy * vy) * (det + total));
        KEEP(value, value, label);
    }
    NAME(winners)(low, high, low_at, high_at, (int)size, found);
}

#define CROSS(out, a, b)                     \
    out[0] = a[1] * b[2] - a[2] * b[1];      \
    out[1] = a[2] * b[0] - a[0] * b[2];      \
    out[2] = a[0] * b[1] - a[1] * b[0]
#define DOT(a, b) (a[0] * b[0] + a[1] * b[1] + a[2] * b[2])

/* The same in 3D, by the formula of `sphere_row`. `ring` has rows x, y, z and rise, and `corner`
 * the rows of the opposite simplex; all are `room` long, and padded to a whole vector with copies
 * of the first neighbour. */
TARGET static inline void NAME(scan_sphere)(
    const double *ring, const int *corner, size_t room, int size, int *found) {
    const double *x = ring, *y = x + room, *z = y + room, *rise = z + room;
    const V zero = SPLAT(0.0);
    V low = SPLAT(HUGE_VAL), high = SPLAT(-HUGE_VAL), low_at = zero, high_at = zero;
    V label = LOAD(lane);
    for (size_t j = 0; j < (size_t)size; j += LANES, label = label + SPLAT((double)LANES)) {
        const int *at_a = corner + j, *at_b = at_a + room, *at_c = at_b + room;
        V v[3], a[3], b[3], c[3], n[3];
        v[0] = LOAD(x + j), v[1] = LOAD(y + j), v[2] = LOAD(z + j);
        a[0] = GATHER(x, at_a), a[1] = GATHER(y, at_a), a[2] = GATHER(z, at_a);
        b[0] = GATHER(x, at_b), b[1] = GATHER(y, at_b), b[2] = GATHER(z, at_b);
        c[0] = GATHER(x, at_c), c[1] = GATHER(y, at_c), c[2] = GATHER(z, at_c);
        CROSS(n, b, c);
        const V det = DOT(a, n), p = MAX(zero - DOT(v, n), zero);
        CROSS(n, v, a);
        const V q = MAX(DOT(c, n), zero), r = MAX(zero - DOT(b, n), zero), total = p + q + r;
        const V sum = r * GATHER(rise, at_c) + det * LOAD(rise + j) + p * GATHER(rise, at_a)
                      + q * GATHER(rise, at_b);
        const V value = total * sum / (det * DOT(v, v) * (det + total));
        KEEP(value, value, label);
    }
    NAME(winners)(low, high, low_at, high_at, size, found);
}

/* Append to `out` the ids of the points whose squared distance from `centre` is below `high`, and
 * above `low` times their flag. `table` has rows x, y, z and flag, `room` long and padded to a
 * whole vector with distant points. If `plain`, every z is 0 and every flag 1. Returns how many
 * were appended. */
TARGET static inline size_t NAME(within)(const double *table, size_t room, size_t size, int plain,
                                         const double *centre, double low, double high,
                                         const int *ids, int *out) {
    const V x = SPLAT(centre[0]), y = SPLAT(centre[1]), z = SPLAT(centre[2]);
    int *end = out;
    /* Two short loops overlap their turns better than one long one. */
    for (size_t first = 0; first < size; first += 64 * LANES) {
        const size_t last = first + 64 * LANES < size ? first + 64 * LANES : size;
        int masks[64], *mask = masks;
        for (size_t j = first; j < last; j += LANES) {
            const V dx = x - LOAD(table + j), dy = y - LOAD(table + room + j);
            V square = dx * dx + dy * dy, least = SPLAT(low);
            if (!plain) {
                const V dz = z - LOAD(table + 2 * room + j);
                square = square + dz * dz, least = least * LOAD(table + 3 * room + j);
            }
            *mask++ = BITS(BOTH(LESS(square, SPLAT(high)), LESS(least, square)));
        }
        mask = masks;
        for (size_t j = first; j < last; j += LANES, mask++) APPEND(end, ids + j, *mask);
    }
    return (size_t)(end - out);
}

/* The angles at which some points lie from a centre, in quarter turns from 0 to 4, and to scale
 * within 6%: atan z is taken as z (pi / 4 + 0.27 (1 - |z|)). Opposite points differ by 2. */
TARGET static inline void NAME(turns)(const double *points, const int *ids, size_t size,
                                      const double *centre, double *out) {
    if (size < LANES) {
        turns_portable(points, ids, size, centre, out);
        return;
    }
    const V zero = SPLAT(0.0), two = SPLAT(2.0), x0 = SPLAT(centre[0]), y0 = SPLAT(centre[1]);
    for (size_t next = 0; next < size; next += LANES) {
        const size_t j = next + LANES > size ? size - LANES : next;
        V x, y;
        GATHER_PAIRS(points, 2, ids + j, x, y);
        x = x - x0, y = y - y0;
        const V a = MAX(x, zero - x), b = MAX(y, zero - y), z = (b - a) / (b + a);
        const V first = SPLAT(0.5) + z * (SPLAT(0.671875) - SPLAT(0.171875) * MAX(z, zero - z));
        const V upper = PICK(LESS(x, zero), two - first, first);
        STORE(out + j, PICK(LESS(y, zero), SPLAT(4.0) - upper, upper));
    }
}

/* Cut the circle into 2^16 arcs. For each angle, count the angles in earlier arcs than its own, and
 * in earlier arcs than its opposite's. That is quadratic, but has no branches and takes many angles
 * at a time. The last three arrays have room for BATCH more. Returns whether an angle shares its
 * arc with another, or with another's opposite: the sums of the counts then fall short. */
TARGET static inline int NAME(rank)(const double *angle, size_t size, int16_t *arc,
                                    uint16_t *earlier, uint16_t *across) {
    unsigned lower = 0, total = 0;
    for (size_t j = 0; j < size; j++) {
        const int whole = (int)(angle[j] * 16384);
        arc[j] = (int16_t)((whole < 65535 ? whole : 65535) - 32768);
        lower += whole < 32768;
    }
    NAME(count_arcs)(arc, size, earlier, across);
    for (size_t j = 0; j < size; j++) total += earlier[j] + across[j];
    return total != size * (size - 1) / 2 + lower * size;
}

/* Of the `size` steps in a list, find the least, and append to `out` the places of those
 * above `share` of the greatest. Returns how many were appended. */
TARGET static inline size_t NAME(steps)(const double *list, size_t size, double share,
                                        const int *places, int *out, double *least) {
    if (size < LANES) return steps_portable(list, size, share, places, out, least);
    double lows[LANES], highs[LANES];
    const size_t whole = size - size % LANES;
    V low = LOAD(list + size - LANES + 1) - LOAD(list + size - LANES), high = low;
    for (size_t j = 0; j < whole; j += LANES) {
        const V step = LOAD(list + j + 1) - LOAD(list + j);
        low = MIN(step, low), high = MAX(step, high);
    }
    STORE(lows, low), STORE(highs, high);
    for (int k = 1; k < LANES; k++) {
        lows[0] = lows[k] < lows[0] ? lows[k] : lows[0];
        highs[0] = highs[k] > highs[0] ? highs[k] : highs[0];
    }
    *least = lows[0];
    const double limit = share * highs[0];
    int *end = out;
    for (size_t j = 0; j < whole; j += LANES)
        APPEND(end, places + j, BITS(LESS(SPLAT(limit), LOAD(list + j + 1) - LOAD(list + j))));
    for (size_t j = whole; j < size; j++) *end = places[j], end += limit < list[j + 1] - list[j];
    return (size_t)(end - out);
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

/* One step of the dual simplex method on row `leaving`, whose right-hand side has the given sign.
 * Returns the column that enters: the first of least cost / entry; or -1 if there is none. */
TARGET static inline int NAME(pivot)(double *table, int rows, int columns, int width, int leaving,
                                     double sign, double smallest) {
    double *const row = table + leaving * width;
    const double *const cost = table + rows * width;
    double ratios[LANES], places[LANES], least = INFINITY;
    V best = SPLAT(INFINITY), place = SPLAT(-1.0), here = LOAD(lane);
    int j = 0, entering = -1;
    for (; j + LANES <= columns; j += LANES, here = here + SPLAT((double)LANES)) {
        const V entry = SPLAT(sign) * LOAD(row + j);
        const V ratio = PICK(LESS(SPLAT(smallest), entry), LOAD(cost + j) / entry, SPLAT(INFINITY));
        place = PICK(LESS(ratio, best), here, place);
        best = MIN(ratio, best);
    }
    STORE(ratios, best);
    STORE(places, place);
    for (int k = 0; k < LANES; k++)
        if ((ratios[k] < least) | ((ratios[k] == least) & (places[k] < entering)))
            least = ratios[k], entering = (int)places[k];
    for (; j < columns; j++)
        if (sign * row[j] > smallest && cost[j] / (sign * row[j]) < least)
            least = cost[j] / (sign * row[j]), entering = j;
    if (entering < 0) return -1;

    const double scale = 1 / row[entering];
    for (j = 0; j + LANES <= width; j += LANES) STORE(row + j, LOAD(row + j) * SPLAT(scale));
    for (; j < width; j++) row[j] *= scale;
    /* Two rows at a time, which halves the loops and the loads. `rows` is the cost's. */
    for (int i = 0; i < rows; i += 2) {
        double *const one = table + (i + (i >= leaving)) * width;
        double *const two = i + 1 < rows ? table + (i + 1 + (i + 1 >= leaving)) * width : one;
        const double first = one[entering], second = two[entering];
        for (j = 0; j + LANES <= width; j += LANES) {
            const V own = LOAD(row + j), a = LOAD(one + j), b = LOAD(two + j);
            STORE(one + j, a - SPLAT(first) * own);
            STORE(two + j, b - SPLAT(second) * own);
        }
        for (; j < width; j++) {
            const double a = one[j], b = two[j];
            one[j] = a - first * row[j], two[j] = b - second * row[j];
        }
    }
    return entering;
}

#undef NAME
#undef TARGET
#undef LANES
#undef V
#undef SPLAT
#undef LOAD
#undef STORE
#undef GATHER
#undef GATHER_PAIRS
#undef LESS
#undef BITS
#undef PICK
#undef MIN
#undef MAX
#undef SQRT
#undef BOTH
#undef APPEND
#undef KEEP
#undef CROSS
#undef DOT
