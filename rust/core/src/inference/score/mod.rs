//! Score and smooth tests of any `Model`, with their bootstrap.
//!
//! As in `moments`, a test is a list of blocks, each a number a row times some regressors. Here
//! the numbers are the scores of the model's indices, and Legendre polynomials of the fitted
//! distribution function (Neyman 1937).

mod between;
mod curves;
mod plan;
mod ranks;
mod rows;
mod sums;

#[cfg(test)]
mod tests;

pub use curves::{Curve, residual_curves};

use super::bootstrap::Bootstrap;
use super::request::{Request, Tested};
use super::residuals::correlation;
use crate::model::contract::Model;
use crate::model::law::{Family, Law};
use crate::model::noise::Noise;
use crate::model::survey::Survey;
use crate::numeric::precision::Precision;
use crate::numeric::random::Stream;
use crate::{Result, Vector};
use plan::Plan;
use sums::Sums;

/// The place of a product in a packed lower triangle.
const fn packed(j: usize, k: usize) -> usize {
    if j >= k {
        j * (j + 1) / 2 + k
    } else {
        k * (k + 1) / 2 + j
    }
}

/// The tests of a model at its maximum `theta`.
pub fn test<M: Model>(
    (model, theta): (&M, &Vector),
    requests: &[Request],
    survey: &Survey,
    bootstrap: &Bootstrap,
) -> Result<Tested> {
    let plan = Plan::new(model, theta, requests, survey)?;
    let mut sums = Sums::new(&plan, Precision::Full);
    let mut tested = sums.evaluate(model, theta);
    plan.check_clusters(&tested)?;
    if tested.statistics.iter().all(|found| found.value.is_nan()) {
        return Ok(tested);
    }
    let workspace = || Sums::new(&plan, Precision::Draw);
    let measure = |sums: &mut Sums<M>, drawn: &M, theta: &Vector, row: &mut [f64]| {
        for (cell, statistic) in row.iter_mut().zip(sums.evaluate(drawn, theta).statistics) {
            *cell = statistic.value;
        }
    };
    tested.draws = refits(
        (model, theta),
        survey,
        bootstrap,
        requests.len(),
        workspace,
        measure,
    )?;
    Ok(tested)
}

/// A table with a row a draw, in which `measure` fills `width` numbers of each refitted sample.
fn refits<M: Model, W>(
    (model, theta): (&M, &Vector),
    survey: &Survey,
    bootstrap: &Bootstrap,
    width: usize,
    workspace: impl Fn() -> W + Sync,
    measure: impl Fn(&mut W, &M, &Vector, &mut [f64]) + Sync,
) -> Result<Vec<f64>> {
    if bootstrap.reps == 0 {
        return Ok(Vec::new());
    }
    let correlations = [correlation(model, theta, survey)?];
    let replicate = |(drawn, own): &mut (M, W), stream: &mut Stream, row: &mut [f64]| {
        let mut noise = Noise::new(stream).within(survey.clusters.as_ref(), &correlations);
        let refit = drawn
            .redraw(theta, &mut noise)
            .and_then(|_| drawn.fit(Some(theta)));
        if let Ok(refit) = refit {
            measure(own, drawn, &refit.theta, row);
        }
    };
    bootstrap.table(
        model.weights().rows(),
        width,
        || (model.clone(), workspace()),
        replicate,
    )
}

fn law_of(model: &impl Model, theta: &Vector) -> Law {
    model
        .family()
        .unwrap_or(Family::Normal)
        .at(theta.as_slice())
}
