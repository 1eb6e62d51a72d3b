/* The yardstick in C: the chain of loop.R, specialised and vectorised by hand, on one core.
   Prints milliseconds for each replicate. */
#include <math.h>
#include <stdint.h>
#include <stdio.h>
#include <time.h>

enum { UNITS = 50, REPLICATES = 100, SWEEPS = 10000 };

static double uniform(void) { /* Marsaglia's xorshift */
    static uint64_t bits = 0x9E3779B97F4A7C15u;
    bits ^= bits << 13;
    bits ^= bits >> 7;
    bits ^= bits << 17;
    return ((bits >> 11) + 0.5) * 0x1p-53;
}

static double log_posterior(const double *log_x, double sum_log_x, const double theta[2]) {
    double p = theta[0], sigma = theta[1], sum = 0;
    if (p <= 0 || sigma <= 0) return -1e300;
    double log_sigma = log(sigma);
#pragma omp simd reduction(+ : sum)
    for (int i = 0; i < UNITS; i++) {
        double z = exp(p * (log_x[i] - log_sigma));
        sum += z + 2 * log(1 - exp(-z) / 1.5);
    }
    double prior = 2 * log_sigma - 2 * (p + sigma);
    return (UNITS + 2) * log(p) - UNITS * p * log_sigma + (p - 1) * sum_log_x - sum + prior;
}

int main(void) {
    double log_x[UNITS], total = 0;
    clock_t started = clock();
    for (int replicate = 0; replicate < REPLICATES; replicate++) {
        double sum_log_x = 0, theta[2] = {1.5, 1.5};
        for (int i = 0; i < UNITS; i++) {
            double u = uniform();
            log_x[i] = log(1.5) + log(log((1 - u / 1.5) / (1 - u))) / 1.5;
            sum_log_x += log_x[i];
        }
        double height = log_posterior(log_x, sum_log_x, theta);
        for (int step = 0; step < 2 * SWEEPS; step++) {
            double before = theta[step % 2];
            theta[step % 2] += 0.3 * sqrt(-2 * log(uniform())) * cos(2 * M_PI * uniform());
            double proposed = log_posterior(log_x, sum_log_x, theta);
            if (log(uniform()) < proposed - height) height = proposed;
            else theta[step % 2] = before;
            total += theta[0];
        }
    }
    printf("mh %f\n", 1e3 * (clock() - started) / CLOCKS_PER_SEC / REPLICATES);
    printf("mean %f\n", total / (2.0 * SWEEPS * REPLICATES)); /* so that the work cannot be optimised away */
}
