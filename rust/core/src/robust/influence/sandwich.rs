//! The influence function of the estimates, allowing for the estimation of the correction (our
//! derivation). The matrix A and the bound are held fixed.

use super::Norm;
use super::integrals::{Partition, visit_reduced};
use super::rows::{Metric, Point, RowMoments, Scores, add, moments_at};
use super::solve::{Problem, Solution, singular};
use crate::numeric::parallel;
use crate::{Matrix, Result};

/// One row's sums, over its observed outcome or over all that it could have had.
#[derive(Clone, Copy, Default)]
struct Row {
    weight: f64,
    /// Of the weight times minus the Hessian.
    curvature: [f64; 3],
    /// Of the score's moments times w / norm^2, where w is below 1.
    reduced: RowMoments,
    /// There too: 1, s1 and s2, each times the two parts of the weight's derivative.
    shift: [f64; 6],
}

/// The inner products of a row's images under A: x with x, last and centre; last with last and
/// centre.
fn inner_products(metric: &Metric, row: usize) -> [f64; 5] {
    metric
        .images(row)
        .fold([0.0; 5], |sums, (x, last, centre)| {
            add(
                sums,
                [x * x, x * last, x * centre, last * last, last * centre],
            )
        })
}

impl Row {
    #[inline]
    fn add_reduced(&mut self, point: &Point, [xx, xl, xc, ll, lc]: [f64; 5], factor: f64) {
        let [s1, s2] = point.score;
        let (with_x, with_last) = (s1 * xx + s2 * xl - xc, s1 * xl + s2 * ll - lc);
        let on_x = factor * point.slope * (with_x + point.last * with_last);
        let on_last = on_x * point.last + factor * point.corner * with_last;
        self.reduced = add(self.reduced, moments_at(point, factor));
        self.shift = add(
            self.shift,
            [
                on_x,
                on_last,
                s1 * on_x,
                s1 * on_last,
                s2 * on_x,
                s2 * on_last,
            ],
        );
    }
}

/// The derivatives of the mean weighted, corrected score in the parameters and in the correction.
fn jacobians(
    problem: &Problem,
    solution: &Solution,
    scores: &Scores,
    rows: &[Row],
) -> (Matrix, Matrix) {
    let (correction, last) = (&solution.state.correction, scores.sample.width());
    let mut through_weight =
        scores.mean_matrix(|i| [rows[i].shift[2], rows[i].shift[3], rows[i].shift[5]]);
    through_weight.set_row(
        last,
        &scores
            .mean_vector(|i| [rows[i].shift[4], rows[i].shift[5]])
            .transpose(),
    );
    through_weight -= correction
        * scores
            .mean_vector(|i| [rows[i].shift[0], rows[i].shift[1]])
            .transpose();
    let mean_weight = rows.iter().map(|row| row.weight).sum::<f64>() / rows.len() as f64;
    let mut by_correction = Matrix::identity(last + 1, last + 1) * -mean_weight;
    if problem.norm != Norm::Bi0 {
        let reduced = scores.average(&rows.iter().map(|row| row.reduced).collect::<Vec<_>>());
        by_correction +=
            reduced.about(correction, correction) * solution.matrix.transpose() * &solution.matrix;
    }
    (
        through_weight - scores.mean_matrix(|i| rows[i].curvature),
        by_correction,
    )
}

/// A row for each row of the sample, in Olsen's parameters.
pub fn influence(problem: &Problem, solution: &Solution) -> Result<Matrix> {
    let Solution {
        state,
        metric,
        weights,
        expected,
        ..
    } = solution;
    let (scores, bound) = (Scores::new(&problem.sample, &state.theta), state.bound);
    let points = scores.observed();
    // Where w = c / norm, w / norm^2 is w^3 / c^2.
    let factor = |weight: f64| {
        if weight < 1.0 {
            weight * (weight / bound).powi(2)
        } else {
            0.0
        }
    };
    // BI2's matrix follows a row that makes up most of the information, so it cannot be held fixed
    // for that row. Its expected score then hardly moves, and is treated as constant.
    let dominant = |i: usize| {
        let uncensored = 1.0 - scores.censored[i].0;
        problem.norm == Norm::Bi2
            && uncensored * scores.quartic(i, metric).0[2] > 0.5 * points.len() as f64
    };
    let both = parallel::map(points.len(), |i| {
        let products = inner_products(metric, i);
        let mut observed = Row {
            weight: weights[i],
            curvature: points[i].curvature().map(|entry| entry * weights[i]),
            ..Row::default()
        };
        observed.add_reduced(&points[i], products, factor(weights[i]));

        let (censored_weight, (chance, censored)) = (
            scores.censored_weight(i, metric, bound),
            &scores.censored[i],
        );
        let curvature = scores.row_curvature(i, expected.integrals[i].weighted, censored_weight);
        let mut possible = Row {
            weight: expected.rows[i][0],
            curvature,
            ..Row::default()
        };
        if dominant(i) {
            return (
                observed,
                Row {
                    curvature: [0.0; 3],
                    ..possible
                },
            );
        }
        possible.add_reduced(censored, products, chance * factor(censored_weight));
        visit_reduced(
            &mut Partition::default(),
            &scores.quartic(i, metric),
            bound,
            |r, mass, q| {
                possible.add_reduced(
                    &scores.uncensored(i, r),
                    products,
                    mass * bound / (q * q.sqrt()),
                );
            },
        );
        (observed, possible)
    });
    let (observed, possible): (Vec<Row>, Vec<Row>) = both.into_iter().unzip();
    let (by_theta, by_correction) = jacobians(problem, solution, &scores, &observed);
    let (mean_by_theta, mean_by_correction) = jacobians(problem, solution, &scores, &possible);
    let passed = by_correction * mean_by_correction.lu().try_inverse().ok_or_else(singular)?;
    // The expectation also moves with the law of the outcome, by P.
    let moving: Vec<RowMoments> = (0..points.len())
        .map(|i| {
            if dominant(i) {
                [0.0; 6]
            } else {
                expected.rows[i]
            }
        })
        .collect();
    let sensitivity = scores
        .average(&moving)
        .about(&state.correction, &(&state.correction * 0.0));
    let total = &passed * (mean_by_theta + sensitivity) - by_theta;
    let weighted: Vec<RowMoments> = points
        .iter()
        .zip(weights)
        .map(|(point, &weight)| moments_at(point, weight))
        .collect();
    let errors =
        scores.centred_rows(&weighted, &state.correction) - &solution.means * passed.transpose();
    Ok(errors * total.lu().try_inverse().ok_or_else(singular)?.transpose())
}
