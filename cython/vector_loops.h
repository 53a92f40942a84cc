/* The innermost loops, written without branches so that compilers vectorise them.
 * vector.h includes this file once for each instruction set. */

/* A run of nodes that share a symmetric ring: the least and greatest centred difference over
 * `lines` lattice vectors. best holds four rows of RUN: the two values, and their lines. */
TARGET static inline void NAME(scan_lines)(
    const double *__restrict u, const double *__restrict centre, int run, int lines,
    const int *__restrict offset, const double *__restrict weight, double *__restrict best) {
    for (int j = 0; j < lines; j++) {
        const double *ahead = u + offset[j], *behind = u - offset[j];
        const double scale = weight[j], label = j;
        for (int i = 0; i < run; i++) {
            double value = scale * ((ahead[i] - centre[i]) + (behind[i] - centre[i]));
            double low = best[i], high = best[RUN + i];
            double low_at = best[2 * RUN + i], high_at = best[3 * RUN + i];
            best[2 * RUN + i] = low_at + (value < low ? label - low_at : 0.0);
            best[3 * RUN + i] = high_at + (value > high ? label - high_at : 0.0);
            best[i] = value < low ? value : low;
            best[RUN + i] = value > high ? value : high;
        }
    }
}

/* The same run in 2D: the extremes inside each sector between two lines, in closed form.
 * eigenvalues.pyx explains the eight numbers of a sector. Sector j is labelled lines + j. */
TARGET static inline void NAME(scan_sectors)(
    const double *__restrict u, const double *__restrict centre, int run, int lines,
    const int *__restrict offset, const double *__restrict sectors, double *__restrict best) {
    for (int j = 0; j < lines; j++) {
        const double *c = sectors + 8 * j, label = lines + j;
        const double *p = u + offset[j], *m = u - offset[j];
        const double *q = u + offset[j + 1], *n = u - offset[j + 1];
        for (int i = 0; i < run; i++) {
            double s = (p[i] - centre[i]) + (m[i] - centre[i]);
            double t = (q[i] - centre[i]) + (n[i] - centre[i]);
            double a1 = c[0] * s + c[1] * t, a2 = c[2] * s + c[3] * t;
            double after = c[4] * a2 - c[5] * a1, before = a1 * c[7] - a2 * c[6];
            double size = sqrt(a1 * a1 + a2 * a2);
            double low = best[i], high = best[RUN + i];
            double low_at = best[2 * RUN + i], high_at = best[3 * RUN + i];
            double least = (after > before ? after : before) < 0 ? 0.5 * (a1 - size) : low;
            double most = (after < before ? after : before) > 0 ? 0.5 * (a1 + size) : high;
            best[2 * RUN + i] = low_at + (least < low ? label - low_at : 0.0);
            best[3 * RUN + i] = high_at + (most > high ? label - high_at : 0.0);
            best[i] = least < low ? least : low;
            best[RUN + i] = most > high ? most : high;
        }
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
