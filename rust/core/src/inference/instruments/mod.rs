//! Covariances and tests after a fit with endogenous regressors.

mod confidence_set;
mod reduced_form;

pub use reduced_form::ReducedForm;

use super::covariance::{Covariance, Kind, invert, transform};
use super::verdict::Statistic;
use crate::model::instrumented::{Instrumented, upper_inverse};
use crate::numeric::newton::Optimum;
use crate::{Error, Matrix, Result, Vector};

fn is_sandwich(how: &Covariance) -> bool {
    !matches!(how.kind, Kind::Information | Kind::OuterProduct)
}

/// The variance of `map` times the summed scores in the raw parameters.
fn of_scores(model: &Instrumented, theta: &Vector, map: &Matrix, how: &Covariance) -> Matrix {
    how.sandwich(&model.scores(theta), &model.conditional(theta), map)
}

pub fn maximum_covariance(model: &Instrumented, fit: &Optimum, how: &Covariance) -> Result<Matrix> {
    let (theta, information) = (&fit.theta, &fit.at.information);
    let chain = model.raw_jacobian(theta).transpose();
    match how.kind {
        Kind::Information => invert(information),
        Kind::OuterProduct => {
            let products = Covariance {
                kind: Kind::Robust,
                small_sample: false,
                ..*how
            };
            invert(&of_scores(model, theta, &chain, &products))
        }
        _ => Ok(of_scores(
            model,
            theta,
            &(invert(information)? * chain),
            how,
        )),
    }
}

/// The two steps' equations, stacked (Newey 1984; Murphy and Topel 1985).
pub fn two_step_covariance(
    model: &Instrumented,
    theta: &Vector,
    how: &Covariance,
) -> Result<Matrix> {
    if matches!(how.kind, Kind::OuterProduct) {
        return Err(Error::NotApplicable(
            "cov_type=\"opg\" needs a likelihood, which the two-step estimator lacks. Use \
             method=\"ml\", or cov_type=\"robust\"."
                .into(),
        ));
    }
    let (second, first) = (model.equation(0), theta.len() - model.equation(0));
    let outcome = model.outcome_part(theta).information;
    let mut apart = model.first_stage_part(theta).information;
    let own = outcome.view((0, 0), (second, second));
    apart.view_mut((0, 0), (second, second)).copy_from(&own);
    let apart = invert(&apart)?;
    // How the second step moves with the first.
    let mut passed_on = Matrix::identity(theta.len(), theta.len());
    let moved = -apart.view((0, 0), (second, second)) * outcome.view((0, second), (second, first));
    passed_on
        .view_mut((0, second), moved.shape())
        .copy_from(&moved);
    if !is_sandwich(how) {
        return Ok(transform(&passed_on, &apart));
    }
    let mut chain = model.raw_jacobian(theta).transpose();
    chain
        .view_mut((second, 0), (first, model.block(1)))
        .fill(0.0);
    Ok(of_scores(model, theta, &(passed_on * apart * chain), how))
}

/// The Wald test of the first-stage residuals in the second stage. Under its null, the first stage
/// adds nothing to their variance.
pub fn exogeneity(model: &Instrumented, second: &Optimum, how: &Covariance) -> Result<Statistic> {
    let plain = model.on(&model.control);
    let covariance = how.of_maximum(&plain, &second.theta, &second.at.information)?;
    let (first, count) = (model.slopes(), model.endogenous);
    Ok(Statistic::wald(
        &second.theta.rows(first, count).into_owned(),
        &covariance.view((first, first), (count, count)).into_owned(),
    ))
}

/// What least squares' usual degrees of freedom add to the first stage's variances.
fn least_squares_factor(model: &Instrumented, how: &Covariance) -> f64 {
    let rows = if how.sampling_weights {
        model.weights.rows() as f64
    } else {
        model.total
    };
    let left = rows - model.first_width() as f64;
    match is_sandwich(how) {
        false => rows / left,
        true if how.small_sample => (rows - 1.0) / left,
        true => 1.0,
    }
}

/// The first stage's F, and a multiple of it that is about chi-squared if the model is unidentified.
///
/// It is Lewis and Mertens's (2022) statistic: Cragg and Donald's (1993) without a sandwich, and
/// Montiel Olea and Pflueger's (2013) effective F with one endogenous regressor.
pub fn strength(
    model: &Instrumented,
    theta: &Vector,
    how: &Covariance,
) -> Result<(f64, Statistic)> {
    let (size, count) = (model.instruments, model.endogenous);
    let mut covariance = Matrix::identity(size * count, size * count) / model.total;
    if is_sandwich(how) {
        let map = Matrix::from_fn(size * count, model.block(count + 1), |row, raw| {
            let own = model.block(row / size + 1) + model.exogenous + row % size;
            f64::from(raw == own) / model.total
        });
        covariance = of_scores(model, theta, &map, how);
    }
    covariance *= least_squares_factor(model, how);
    let block = |j: usize, k: usize| covariance.view((j * size, k * size), (size, size));
    let traces = Matrix::from_fn(count, count, |j, k| block(j, k).trace());
    let root = traces.cholesky().ok_or_else(too_few_clusters)?;
    let whitening = upper_inverse(&root.l().transpose());
    let whitened = model.strength() * &whitening;
    let eigen = whitened.tr_mul(&whitened).symmetric_eigen();
    let (least, f) = eigen.eigenvalues.argmin();
    let weakest = whitening * eigen.eigenvectors.column(least);
    let pairs = (0..count).flat_map(|j| (0..count).map(move |k| (j, k)));
    let variance = pairs.fold(Matrix::zeros(size, size), |sum, (j, k)| {
        sum + block(j, k) * (weakest[j] * weakest[k])
    });
    // Satterthwaite's degrees of freedom; the variance has a trace of one.
    let share = (size - count + 1) as f64 / size as f64;
    let df = (share / variance.norm_squared()).round().max(1.0);
    Ok((f, Statistic::chi_squared(f * df / share, df as usize)))
}

fn too_few_clusters() -> Error {
    Error::NotApplicable(
        "The instruments' coefficients have a singular covariance, as happens with no more \
         clusters than instruments. Use fewer instruments, or finer clusters."
            .into(),
    )
}
