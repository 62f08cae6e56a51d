/* The eight schools, inside a C program.
 *
 *     hkc examples/schools.hk -o libschools.a
 *     cc examples/embed-c/main.c -I. libschools.a -lpthread -ldl -lm -o embedded
 */
#include <math.h>
#include <stdio.h>

#include "schools.h"

enum { SAMPLES = 50000 };

static int fail(schools_sampler *sampler, const schools_error *error) {
    fprintf(stderr, "%s\n", error->message);
    schools_free(sampler);
    return 1;
}

int main(void) {
    static const double y[] = {28, 8, -3, 7, -1, 1, 18, 12};
    static const double sigma[] = {15, 10, 16, 11, 9, 11, 10, 18};
    static schools_posterior draws[SAMPLES];
    static double log_weights[SAMPLES];
    const schools_inputs inputs = {{sigma, 8}};
    const schools_observation observation = {{y, 8}};
    schools_sampler *sampler;
    schools_summary *summary;
    schools_error error;
    double largest = -INFINITY, total = 0, positive = 0;
    size_t i;

    if (schools_create(&inputs, &observation, 1, &sampler, &error)) return fail(sampler, &error);

    /* A summary, by whichever method suits the model. */
    if (schools_summarize(sampler, NULL, &summary, &error)) return fail(sampler, &error);
    for (i = 0; i < summary->quantity_count; i++) {
        const schools_quantity *quantity = &summary->quantities[i];
        printf("%s: mean %.0f, sd %.0f\n", quantity->name, quantity->mean, quantity->sd);
    }
    schools_free_summary(summary);

    /* Weighted samples answer any other question. */
    if (schools_draw_posterior(sampler, SAMPLES, draws, log_weights, &error))
        return fail(sampler, &error);
    for (i = 0; i < SAMPLES; i++) largest = fmax(largest, log_weights[i]);
    for (i = 0; i < SAMPLES; i++) {
        const double weight = exp(log_weights[i] - largest);
        total += weight;
        if (draws[i].mu > 0) positive += weight;
    }
    printf("coaching helps with probability %.1f\n", positive / total);

    schools_free(sampler);
    return 0;
}
