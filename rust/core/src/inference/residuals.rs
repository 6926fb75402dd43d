//! Residuals of censored rows, and their distribution.

use crate::model::contract::Model;
use crate::model::likelihood::{Layout, score};
use crate::model::noise::Noise;
use crate::model::survey::Survey;
use crate::numeric::normal::scalar::hazard;
use crate::{Result, Vector};

/// The one correlation within clusters, of all of a model's errors, that explains how the scores of
/// its first index go together there.
pub fn correlation<M: Model>(model: &M, theta: &Vector, survey: &Survey) -> Result<f64> {
    if survey.clusters.is_none() {
        return Ok(0.0);
    }
    let mut terms = Layout::of(model).scratch();
    let mut scores = |model: &M| {
        let mut scores = Vec::new();
        for chunk in 0..model.weights().chunks() {
            model.row_terms(theta, chunk, &mut terms);
            scores.extend(terms.column(score(0), model.weights().part(chunk).len()));
        }
        scores
    };
    let (observed, mut drawn) = (scores(model), model.clone());
    survey.simulated_correlation(model.weights(), &observed, |dependence, stream| {
        let correlations = [dependence.correlation];
        drawn.redraw(
            theta,
            &mut Noise::new(stream).within(dependence.clusters, &correlations),
        )?;
        Ok(scores(&drawn))
    })
}

/// E[e | what is known], for a standardised residual that is a bound where `side` is not zero.
pub fn generalized(residual: f64, side: f64) -> f64 {
    if side == 0.0 {
        residual
    } else {
        side * hazard(side * residual).0
    }
}

/// The nonparametric maximum likelihood distribution function at each seen residual, in increasing
/// order. It is Kaplan and Meier's when one side is censored, and Turnbull's (1974) for two, which
/// places the rows censored below by the last estimate and applies Kaplan-Meier to the rest.
pub fn distribution(residuals: &[f64], sides: &[f64], weights: &[f64]) -> (Vec<f64>, Vec<f64>) {
    let on = |which: f64| sides.iter().filter(|&&side| side == which).count();
    // The exact side should be the one with more censoring.
    let sign = if on(-1.0) > on(1.0) { -1.0 } else { 1.0 };
    let mut rows: Vec<[f64; 3]> = (0..sides.len())
        .map(|i| [sign * residuals[i], sign * sides[i], weights[i]])
        .collect();
    // Among ties, a row known to lie below comes first.
    rows.sort_by(|a, b| {
        a[0].total_cmp(&b[0])
            .then(a[1].partial_cmp(&b[1]).unwrap_or(std::cmp::Ordering::Equal))
    });
    // Rows censored below every seen one get a place of their own, at the start.
    let is_place = |i: usize| rows[i][1] == 0.0 || (i == 0 && rows[i][1] < 0.0);
    let mut mass: Vec<f64> = (0..rows.len())
        .map(|i| f64::from(is_place(i)) / rows.len() as f64)
        .collect();
    let total: f64 = weights.iter().sum();
    for _ in 0..1000 {
        let (mut below, mut events) = (0.0, vec![0.0; rows.len()]);
        for (i, row) in rows.iter().enumerate() {
            below += mass[i];
            events[i] = if row[1] < 0.0 && below > 0.0 {
                row[2] / below
            } else {
                0.0
            };
        }
        let mut claim = 0.0;
        for (i, row) in rows.iter().enumerate().rev() {
            claim += events[i];
            events[i] = mass[i] * claim + if row[1] == 0.0 { row[2] } else { 0.0 };
        }
        let (mut at_risk, mut surviving, mut change) = (total, 1.0, 0.0);
        for (i, row) in rows.iter().enumerate() {
            let lost = if events[i] > 0.0 {
                surviving * (events[i] / at_risk).min(1.0)
            } else {
                0.0
            };
            change += (lost - std::mem::replace(&mut mass[i], lost)).abs();
            surviving -= lost;
            at_risk -= events[i] + if row[1] > 0.0 { row[2] } else { 0.0 };
        }
        if change < 1e-9 {
            break;
        }
    }
    let (mut before, mut steps) = (0.0, Vec::new());
    for (row, mass) in rows.iter().zip(mass) {
        if row[1] == 0.0 {
            steps.push((
                sign * row[0],
                if sign > 0.0 {
                    before + mass
                } else {
                    1.0 - before
                },
            ));
        }
        before += mass;
    }
    if sign < 0.0 {
        steps.reverse();
    }
    steps.into_iter().unzip()
}
