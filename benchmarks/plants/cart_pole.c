/* The cart-pole of cart-pole.toml from its centre, vectorised by hand, and the peak rate of
 * fused multiply-adds. Prints runs a second, the share of successes, and operations a second.
 *
 *     cc -Ofast -march=native -fopenmp-simd cart_pole.c -lm
 */
#include <math.h>
#include <stdint.h>
#include <stdio.h>
#include <string.h>
#include <time.h>

enum { LANES = 256, BATCHES = 1000, STEPS = 150, SUMS = 48 };

/* xorshift128+, one generator for each lane */
static uint64_t first[LANES], second[LANES];

static inline double uniform(int i) {
    uint64_t a = first[i], b = second[i];
    a ^= a << 23;
    first[i] = b;
    second[i] = a ^ b ^ (a >> 17) ^ (b >> 26);
    uint64_t bits = (second[i] + b) >> 12 | 0x3FF0000000000000;
    double above_one;
    memcpy(&above_one, &bits, sizeof bits);
    return 2 - above_one;
}

static double successes(void) {
    double x[LANES] = {0}, v[LANES] = {0}, theta[LANES], omega[LANES] = {0}, safe[LANES];
    double normal[2][LANES], total = 0;
    for (int i = 0; i < LANES; i++) theta[i] = 0.11, safe[i] = 1;
    for (int t = 0; t < STEPS; t++) {
        if (t % 2 == 0) { /* Box and Muller give two at a time. */
#pragma omp simd
            for (int i = 0; i < LANES; i++) {
                double radius = sqrt(-2 * log(uniform(i))), angle = 2 * M_PI * uniform(i);
                normal[0][i] = radius * sin(angle);
                normal[1][i] = radius * sin(angle + M_PI / 2);
            }
        }
#pragma omp simd
        for (int i = 0; i < LANES; i++) {
            double force = 2.784 * x[i] + 5.321 * v[i] + 46.44 * theta[i] + 12.05 * omega[i];
            double s = sin(theta[i]), c = sin(theta[i] + M_PI / 2);
            force = fmin(fmax(force, -10), 10) + 7 * normal[t % 2][i];
            double push = (force + 0.05 * omega[i] * omega[i] * s) / 1.1;
            double alpha = (9.8 * s - c * push) / (0.5 * (4.0 / 3 - 0.1 * c * c / 1.1));
            x[i] += 0.02 * v[i];
            v[i] += 0.02 * (push - 0.05 * alpha * c / 1.1);
            theta[i] += 0.02 * omega[i];
            omega[i] += 0.02 * alpha;
            int inside = (fabs(x[i]) <= 2.4) & (fabs(v[i]) <= 3) & (fabs(theta[i]) <= M_PI / 15);
            safe[i] = inside & (fabs(omega[i]) <= 3) ? safe[i] : 0;
        }
    }
    for (int i = 0; i < LANES; i++) total += safe[i];
    return total;
}

static double seconds_since(clock_t start) { return (double)(clock() - start) / CLOCKS_PER_SEC; }

int main(void) {
    for (uint64_t i = 0; i < LANES; i++) {
        first[i] = (2 * i + 1) * 0x9E3779B97F4A7C15;
        second[i] = (2 * i + 2) * 0xBF58476D1CE4E5B9;
    }
    double total = 0, sums[SUMS], runs = (double)LANES * BATCHES;
    clock_t start = clock();
    for (int batch = 0; batch < BATCHES; batch++) total += successes();
    printf("%g %g ", runs / seconds_since(start), total / runs);

    double factor = total / runs;
    for (int i = 0; i < SUMS; i++) sums[i] = i;
    start = clock();
    for (long k = 0; k < 50000000; k++) {
#pragma GCC unroll 48
        for (int i = 0; i < SUMS; i++) sums[i] = sums[i] * factor + factor;
    }
    for (int i = 0; i < SUMS; i++) total += sums[i];
    printf("%g\n", 5e7 * SUMS / seconds_since(start));
    return total < 0;
}
