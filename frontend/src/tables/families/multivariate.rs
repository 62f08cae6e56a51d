//! The families whose outcomes are vectors and matrices of reals.

/// The density of `mean + l @ z`, for a standard `z`.
macro_rules! normal_density {
    ($l:literal) => {
        concat!(
            "do { l = ",
            $l,
            "; n = size(mean); z = solve_lower(l, array i of n: x[i] - mean[i]); \
             exp(-(summate i from 0 to n: 0.5 * z[i] ^ 2 + log(abs(l[i][i]) * sqrt(2 * pi)))) }"
        )
    };
}

macro_rules! normal_draw {
    ($l:literal) => {
        Some(concat!(
            "do { l = ",
            $l,
            "; n = size(mean); z <~ plate _ of n: normal(0, 1); \
             return array i of n: mean[i] + summate j from 0 to i + 1: l[i][j] * z[j] }"
        ))
    };
}

/// The rows of a factor `l` are independent, and row `i` lies in a ball of `i` dimensions. The density of
/// the factor has `power` more of each diagonal element than that of the matrix does.
macro_rules! lkj_density {
    ($l:literal, $power:literal) => {
        concat!(
            "do { l = ",
            $l,
            "; product i from 1 to n: abs(l[i][i]) ** (2 * eta - 2 + ",
            $power,
            ") * gammaFunc(i / 2) / (betaFunc(eta + abs(n - i - 1) / 2, i / 2) * pi ** (i / 2)) }"
        )
    };
}

macro_rules! entries { ($($earlier:tt)*) => { families! { $($earlier)*
    MultiNormal "multi_normal"
        (mean: Real.nested(1) => FiniteElements, covariance: Real.nested(2) => Covariance) -> Real.nested(1), {
        support: Support::Vector(0),
        density: multivariate::normal_density!("cholesky(covariance)"),
        draw: multivariate::normal_draw!("cholesky(covariance)"),
    }
    MultiNormalCholesky "multi_normal_cholesky"
        (mean: Real.nested(1) => FiniteElements, factor: Real.nested(2) => CovarianceFactor) -> Real.nested(1), {
        support: Support::Vector(0),
        density: multivariate::normal_density!("factor"),
        draw: multivariate::normal_draw!("factor"),
    }
    // Both densities are those of the elements below the diagonal.
    Lkj "lkj" (n: Nat => Any, eta: Prob => Positive) -> Real.nested(2), {
        support: Support::Correlation(0),
        density: multivariate::lkj_density!("cholesky(x)", "0"),
        draw: Some("do { l <~ lkj_cholesky(n, eta); return array i of n: array j of n: \
                    if i == j: 1 else: summate k from 0 to min(i, j) + 1: l[i][k] * l[j][k] }"),
    }
    // The partial correlations are independent betas on (-1, 1). Each takes its share of what those
    // before it in its row have left.
    LkjCholesky "lkj_cholesky" (n: Nat => Any, eta: Prob => Positive) -> Real.nested(2), {
        support: Support::CorrelationFactor(0),
        density: multivariate::lkj_density!("x", "n - i - 1"),
        draw: Some("plate i of n: do { \
                      shares <~ plate j of i: do { a = eta + abs(n - j - 2) / 2; b <~ beta(a, a); \
                        return (2 * b - 1, sqrt(4 * b * complement(b))) }; \
                      return array j of n: if i < j: 0 else: \
                        (if j < i: fst(shares[j]) else: 1) * (product k from 0 to j: snd(shares[k])) }"),
    }
} } }

pub(super) use {entries, lkj_density, normal_density, normal_draw};
