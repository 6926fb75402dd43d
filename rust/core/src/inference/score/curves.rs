//! The residuals' law and their spread, with envelopes from the bootstrap.
//!
//! Each row's error has a range of shares in the fitted law: a point where it is seen, a stretch
//! where it is not. Under the model a share drawn evenly from that range is uniform, so its
//! expectations serve for censored, truncated and binary outcomes alike.

use super::ranks::{locate, locate_ranges};
use super::rows::standardize;
use crate::inference::bootstrap::Bootstrap;
use crate::model::contract::Model;
use crate::model::likelihood::index_of;
use crate::model::support::Support;
use crate::model::survey::Survey;
use crate::numeric::normal::scalar::{tail, upper_quantile};
use crate::numeric::panel::{CHUNK, Scratch};
use crate::{Error, Result, Vector};

const POINTS: usize = 41;
const GROUPS: usize = 10;

/// The places, the observed values, and the two ends of a 95% pointwise envelope.
pub type Curve = [Vec<f64>; 4];

struct Grid {
    /// Normal scores, and the shares below them.
    scores: Vec<f64>,
    shares: Vec<f64>,
    /// Each row's tenth, by the index.
    groups: Vec<usize>,
    truncated: bool,
}

impl Grid {
    /// The normal score of the data's share below each point, less the point; then each group's
    /// mean distance from the median share, over what the model expects.
    fn measure<M: Model>(&self, model: &M, theta: &Vector, out: &mut [f64]) {
        let law = super::law_of(model, theta);
        let (mut errors, mut totals) = (Scratch::new(9), [0.0; GROUPS]);
        out.fill(0.0);
        for chunk in 0..model.weights().chunks() {
            let weights = model.weights().part(chunk);
            standardize(model, theta, chunk, &mut errors);
            let [low, high, left, right, _, from, to, start, end] = errors.split(weights.len());
            locate_ranges(&law, [low, high], [from, to]);
            if self.truncated {
                locate(&law, left, start);
                locate(&law, right, end);
            }
            for (row, &weight) in weights.iter().enumerate().filter(|(_, w)| **w > 0.0) {
                let (start, end) = if self.truncated {
                    (start[row], end[row])
                } else {
                    (0.0, f64::MIN)
                };
                let [a, b] = [from[row], to[row]]
                    .map(|place| (place - start).exp_m1() / (end - start).exp_m1());
                let width = (b - a).max(1e-9);
                for (sum, share) in out.iter_mut().zip(&self.shares) {
                    *sum += weight * ((share - a) / width).clamp(0.0, 1.0);
                }
                let [a, b] = [a - 0.5, a + width - 0.5];
                let group = self.groups[chunk * CHUNK + row];
                out[POINTS + group] += weight * 2.0 * (b * b.abs() - a * a.abs()) / width;
                totals[group] += weight;
            }
        }
        let (total, least) = (totals.iter().sum::<f64>(), 0.25 * self.shares[0]);
        for (value, score) in out.iter_mut().zip(&self.scores) {
            *value = -upper_quantile((*value / total).clamp(least, 1.0 - least)) - score;
        }
        out[POINTS..]
            .iter_mut()
            .zip(totals)
            .for_each(|(value, total)| *value /= total);
    }
}

/// Each row's tenth by the first index, ties kept together, and the tenths' middle values.
fn tenths<M: Model>(model: &M, theta: &Vector) -> (Vec<usize>, Vec<f64>) {
    let x = model.regressors()[0].unwrap_or(model.weights());
    let (index, weights) = (index_of(x, theta.as_slice()), model.weights().unpadded());
    let counted = index
        .unpadded()
        .iter()
        .zip(weights)
        .filter(|(_, w)| **w > 0.0);
    let mut sorted: Vec<f64> = counted.map(|(value, _)| *value).collect();
    sorted.sort_by(f64::total_cmp);
    let group = |value: &f64| {
        (GROUPS * sorted.partition_point(|other| other < value) / sorted.len()).min(GROUPS - 1)
    };
    let mut middles = vec![f64::NAN; GROUPS];
    for members in sorted.chunk_by(|a, b| group(a) == group(b)) {
        middles[group(&members[0])] = members[members.len() / 2];
    }
    (index.unpadded().iter().map(group).collect(), middles)
}

pub fn residual_curves<M: Model>(
    (model, theta): (&M, &Vector),
    survey: &Survey,
    bootstrap: &Bootstrap,
) -> Result<[Curve; 2]> {
    if model.family().is_none() {
        return Err(Error::NotApplicable(
            "This model has no law of the residuals to draw.".into(),
        ));
    }
    // As far out as about three rows lie.
    let rows = model
        .weights()
        .unpadded()
        .iter()
        .filter(|&&weight| weight > 0.0)
        .count();
    let reach = upper_quantile((3.0 / rows as f64).clamp(1e-4, 0.1));
    let scores: Vec<f64> = (0..POINTS)
        .map(|j| reach * (2.0 * j as f64 / (POINTS - 1) as f64 - 1.0))
        .collect();
    let (groups, middles) = tenths(model, theta);
    let grid = Grid {
        shares: scores.iter().map(|score| tail(-score)).collect(),
        scores,
        groups,
        truncated: matches!(model.support(theta)?, Support::Between { truncated: true }),
    };
    let mut observed = [0.0; POINTS + GROUPS];
    grid.measure(model, theta, &mut observed);
    let measure =
        |(): &mut (), drawn: &M, theta: &Vector, row: &mut [f64]| grid.measure(drawn, theta, row);
    let draws = super::refits(
        (model, theta),
        survey,
        bootstrap,
        observed.len(),
        || (),
        measure,
    )?;
    let curve = |first: usize, places: &[f64]| {
        let mut curve = Curve::default();
        for (j, &place) in (first..).zip(places).filter(|(_, place)| !place.is_nan()) {
            let column = draws.iter().skip(j).step_by(observed.len()).copied();
            let mut sorted: Vec<f64> = column.filter(|value| !value.is_nan()).collect();
            sorted.sort_by(f64::total_cmp);
            let rank = ((sorted.len() + 1) / 40).saturating_sub(1);
            let [lower, upper] = [sorted.get(rank), sorted.iter().nth_back(rank)]
                .map(|end| end.copied().unwrap_or(f64::NAN));
            for (values, value) in curve.iter_mut().zip([place, observed[j], lower, upper]) {
                values.push(value);
            }
        }
        curve
    };
    Ok([curve(0, &grid.scores), curve(POINTS, &middles)])
}
