/* Two models in one program, used well and used wrongly. It prints nothing unless it fails. */
#include <math.h>
#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "normal.h"
#include "shapes.h"

#define CHECK(condition) \
    if (!(condition)) fprintf(stderr, "line %d: %s\n", __LINE__, #condition), exit(1)
#define REFUSED(call, text) CHECK((call) == normal_MISUSE && strstr(error.message, text))

enum { COUNT = 1000, THREADS = 4 };

static normal_sampler *conditioned(uint64_t seed) {
    const normal_inputs inputs = {1};
    const normal_observation observation = {2};
    normal_sampler *sampler;
    CHECK(normal_create(&inputs, &observation, seed, &sampler, NULL) == normal_OK);
    return sampler;
}

/* Given y = 2, x is normal with mean 1 and variance 1/2, and the evidence is N(2; 0, 2). */
static void test_summary(int64_t method) {
    normal_options options = {0, 1000, 2};
    normal_sampler *sampler = conditioned(1);
    normal_summary *summary;
    options.method = method;
    CHECK(normal_summarize(sampler, &options, &summary, NULL) == normal_OK);
    normal_free(sampler);
    CHECK(summary->method == method && summary->seed == 1 && summary->quantity_count == 1);
    CHECK(!strcmp(summary->quantities[0].name, "x") && strstr(summary->json, "\"mcse\""));
    CHECK(fabs(summary->quantities[0].mean - 1) < 0.1);
    CHECK(fabs(summary->quantities[0].sd - sqrt(0.5)) < 0.1);
    CHECK(method == normal_NUTS ? summary->quantities[0].r_hat < 1.05
                                : fabs(summary->log_evidence + 2.26551) < 0.1);
    normal_free_summary(summary);
}

static void test_gradient(void) {
    normal_sampler *sampler = conditioned(1);
    const double at = 0.3, above = 0.3 + 1e-5, below = 0.3 - 1e-5;
    double density, high, low, slope;
    normal_posterior result;
    normal_error error;
    size_t dimension;
    CHECK(normal_dimension(sampler, &dimension, NULL) == normal_OK && dimension == 1);
    CHECK(normal_log_density(sampler, &at, 1, &density, &slope, NULL) == normal_OK);
    CHECK(normal_log_density(sampler, &above, 1, &high, NULL, NULL) == normal_OK);
    CHECK(normal_log_density(sampler, &below, 1, &low, NULL, NULL) == normal_OK);
    CHECK(slope != 0 && fabs((high - low) / 2e-5 - slope) < 1e-6);
    CHECK(normal_posterior_at(sampler, &at, 1, &result, NULL) == normal_OK && result.x != 0);
    REFUSED(normal_log_density(sampler, &at, 2, &density, &slope, &error), "2 coordinates");
    REFUSED(normal_log_density(sampler, NULL, 1, &density, &slope, &error), "`position` is null");
    REFUSED(normal_log_density(sampler, &at, 1, NULL, &slope, &error), "`log_density` is null");
    REFUSED(normal_posterior_at(sampler, &at, 1, NULL, &error), "`result` is null");
    REFUSED(normal_dimension(sampler, NULL, &error), "`dimension` is null");
    normal_free(sampler);
}

static void *draw_in_pieces(void *sampler) {
    normal_posterior draws[7];
    double log_weights[7];
    int piece;
    for (piece = 0; piece < 25; piece++)
        CHECK(!normal_draw_posterior((normal_sampler *)sampler, 7, draws, log_weights, NULL));
    return NULL;
}

/* Threads that share a sampler take turns along the one sequence of its seed. */
static void test_threads(void) {
    static normal_posterior draws[COUNT];
    static double log_weights[COUNT];
    normal_sampler *alone = conditioned(7), *shared = conditioned(7);
    pthread_t threads[THREADS];
    normal_posterior next;
    double log_weight;
    int i;
    for (i = 0; i < THREADS; i++) CHECK(!pthread_create(&threads[i], NULL, draw_in_pieces, shared));
    CHECK(!normal_draw_posterior(alone, COUNT, draws, log_weights, NULL));
    for (i = 0; i < THREADS; i++) CHECK(!pthread_join(threads[i], NULL));
    CHECK(!normal_draw_posterior(shared, 1, &next, &log_weight, NULL));
    CHECK(next.x == draws[THREADS * 25 * 7].x && log_weight == log_weights[THREADS * 25 * 7]);
    normal_free(alone);
    normal_free(shared);
}

static void test_misuse(void) {
    const normal_inputs negative = {-1};
    const normal_options unknown = {9, 0, 0};
    normal_sampler *sampler = conditioned(1), *none = sampler;
    normal_summary *summary;
    normal_posterior draw;
    normal_result joint;
    normal_error error;
    double log_weight;
    CHECK(normal_abi_version() == normal_ABI_VERSION);
    REFUSED(normal_create(NULL, NULL, 1, &none, &error), "`inputs` is null");
    CHECK(none == NULL);
    REFUSED(normal_create(&negative, NULL, 1, &none, &error), "`sd`: -1 is negative");
    REFUSED(normal_create(&negative, NULL, 1, NULL, &error), "`sampler` is null");
    REFUSED(normal_draw_posterior(NULL, 1, &draw, &log_weight, &error), "`sampler` is null");
    REFUSED(normal_draw_posterior(sampler, 1, NULL, &log_weight, &error), "`results` is null");
    REFUSED(normal_draw_posterior(sampler, 1, &draw, NULL, &error), "`log_weights` is null");
    REFUSED(normal_draw_posterior(sampler, (size_t)-1, &draw, &log_weight, &error), "cannot have");
    REFUSED(normal_draw(sampler, 1, &joint, &log_weight, &error), "draw_posterior");
    REFUSED(normal_summarize(sampler, &unknown, &summary, &error), "9 is not a method");
    REFUSED(normal_summarize(sampler, NULL, NULL, &error), "`summary` is null");
    CHECK(!normal_draw_posterior(sampler, 0, NULL, NULL, &error) && !error.message[0]);
    CHECK(shapes_draw((shapes_sampler *)sampler, 0, NULL, NULL, NULL) == shapes_MISUSE);
    normal_free(sampler);
    normal_free(NULL);
    normal_free_summary(NULL);
}

static void test_shapes(void) {
    static shapes_result draws[COUNT];
    static double log_weights[COUNT];
    shapes_pair_nat_maybe_real items[] = {{3, {shapes_maybe_real_just, 0.5}},
                                          {9, {shapes_maybe_real_nothing, 99}}};
    shapes_inputs inputs = {{NULL, 2}, 1};
    shapes_sampler *sampler;
    shapes_error error;
    int i, live = 0, left = 0, longer = 0;
    REFUSED(shapes_create(&inputs, NULL, 1, &sampler, &error), "its data is null");
    inputs.class_.data = items;
    inputs.class_.size = (size_t)-1;
    REFUSED(shapes_create(&inputs, NULL, 1, &sampler, &error), "not enough memory");
    inputs.class_.size = 2;
    CHECK(shapes_create(&inputs, NULL, 1, &sampler, &error) == shapes_OK);
    CHECK(shapes_draw(sampler, COUNT, draws, log_weights, &error) == shapes_OK);
    for (i = 0; i < COUNT; i++) {
        const shapes_result *draw = &draws[i];
        const size_t rows = draw->rows.size;
        if (log_weights[i] == -INFINITY) {
            CHECK(rows == 0 && draw->total == 0);
            continue;
        }
        CHECK(draw->total == 1.5 && (rows == 1 || rows == 2));
        CHECK(draw->rows.data[rows - 1].size == rows);
        CHECK(draw->rows.data[rows - 1].data[rows - 1] == 2 * ((int64_t)rows - 1));
        CHECK(draw->side.tag == shapes_either_real_unit_right || draw->side.left > 1);
        live++, longer += rows == 2, left += draw->side.tag == shapes_either_real_unit_left;
    }
    CHECK(live > 400 && left > 100 && left < live && longer > 150 && longer < live);
    shapes_free(sampler);

    items[1].part1.tag = 2;
    REFUSED(shapes_create(&inputs, NULL, 1, &sampler, &error), "at index 1, 2 is not a tag");
    inputs.class_.size = 0;
    inputs.scale_prime = 0;
    /* A fault in the model may show when the data is first used, or only in a sample. */
    if (shapes_create(&inputs, NULL, 1, &sampler, &error) == shapes_OK)
        shapes_draw(sampler, COUNT, draws, log_weights, &error);
    CHECK(error.code == shapes_FAULT && strstr(error.message, "shapes.hk:4"));
    shapes_free(sampler);
}

int main(void) {
    test_misuse();
    test_shapes();
    test_threads();
    test_summary(normal_IMPORTANCE);
    test_summary(normal_SMC);
    test_summary(normal_NUTS);
    test_gradient();
    return 0;
}
