/* @MODEL@, as a C library. Written by hkc; do not edit.
 *
 * A function that can fail returns @P@_OK or another code, and describes the failure in `*error`
 * unless `error` is null. None aborts, prints or unwinds. Samplers are independent of each other.
 * Any thread may use one, and calls on the same sampler take turns.
 *
 * nat, int and bool (0 or 1) are int64_t; prob and real are double. */
#ifndef @P@_HKC_H
#define @P@_HKC_H

#include <stddef.h>
#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

/* The version of this interface, and that of the library that was linked. */
#define @P@_ABI_VERSION @ABI@
uint32_t @P@_abi_version(void);

enum {
    @P@_OK = 0,
    @P@_FAULT = 1,   /* the model or the run failed, as when the evidence is zero */
    @P@_MISUSE = 2,  /* a null pointer, a wrong length, or a value outside its type */
    @P@_INTERNAL = 3 /* a bug in hkc; free the sampler */
};

typedef struct @P@_error {
    int code;
    char message[1020]; /* UTF-8; empty after a success */
} @P@_error;

@TYPES@
typedef struct @P@_sampler @P@_sampler;

/* Makes a sampler. The inputs and the observation are copied. With a null `observation` it samples
 * the model as it was written, or given the observation that was fixed when it was built. `inputs`
 * may be null if there are none. After a failure `*sampler` is null. */
int @P@_create(const @P@_inputs *inputs, const @P@_observation *observation, uint64_t seed,
    @P@_sampler **sampler, @P@_error *error);

/* Frees a sampler, which no other thread may be using. Null is allowed. */
void @P@_free(@P@_sampler *sampler);

/* Fills `count` results and log weights with the next importance samples, on the calling thread.
 * The sequence depends on the seed alone, however it is split among calls. A sample of weight zero
 * has the log weight -INFINITY and a result of zeros. Arrays in results belong to the sampler, and
 * last until its next call that gives results. */
@DRAW@
enum { @P@_AUTO = 0, @P@_IMPORTANCE = 1, @P@_SMC = 2, @P@_NUTS = 3 };

/* Zero is the default of each member. */
typedef struct @P@_options {
    int64_t method;
    uint64_t samples;
    uint64_t threads; /* default: all cores; it never changes the result */
} @P@_options;

/* One scalar of the result. What the method does not estimate is NaN. */
typedef struct @P@_quantity {
    const char *name;
    double mean, sd, mcse, q5, q50, q95, r_hat, ess;
    double presence; /* the probability that the result has this scalar at all */
} @P@_quantity;

typedef struct @P@_summary {
    int64_t method; /* the one that ran */
    uint64_t seed, samples;
    double ess, pareto_k, log_evidence, log_evidence_se;
    const @P@_quantity *quantities;
    size_t quantity_count;
    const char *const *warnings; /* reasons to doubt the estimates */
    size_t warning_count;
    const char *json; /* as `--json` prints it */
} @P@_summary;

/* Runs a method from the sampler's seed, as the command line would. `options` may be null. */
int @P@_summarize(@P@_sampler *sampler, const @P@_options *options, @P@_summary **summary,
    @P@_error *error);

/* Frees a summary, which may outlive its sampler. Null is allowed. */
void @P@_free_summary(@P@_summary *summary);

/* The number of unconstrained coordinates. It fails, saying why, if the model has no gradient. */
int @P@_dimension(@P@_sampler *sampler, size_t *dimension, @P@_error *error);

/* The log density at `size` unconstrained coordinates, with the Jacobian of the change of
 * variables. `gradient` is null or has room for `size` numbers. */
int @P@_log_density(@P@_sampler *sampler, const double *position, size_t size,
    double *log_density, double *gradient, @P@_error *error);

/* The result at a position, with fresh draws for whatever the density does not depend on. */
@RESULT_AT@
#ifdef __cplusplus
}
#endif

#endif
