//! The influence function of the estimates, allowing for the estimation of the correction (our
//! derivation). The matrix A and the bound are held fixed.

use super::Norm;
use super::averages::{Averages, OBSERVED, WEIGHTED};
use super::integrals::{Node, Pieces, RULE, Stretch};
use super::rows::{Chunk, Point, add};
use super::solve::{Problem, Solution, singular};
use crate::numeric::memory;
use crate::numeric::vector::{Register, V, kernel};
use crate::{Matrix, Result};

// A row's sums over its observed outcome, and then over all that it could have had. Each has the
// weight; it times minus the Hessian; and where it is below 1, the twelve `reduced_terms`.
const WEIGHT: usize = 0;
const CURVATURE: usize = 1;
const REDUCED: usize = 4;
const SHIFT: usize = 10;
const POSSIBLE: usize = 16;
/// The expected moments of the rows whose expectation moves with the parameters.
const MOVING: usize = 32;
const COLUMNS: usize = 38;

/// The score's moments times `mass` w / norm^2. Then 1, s1 and s2, each times the two parts of the
/// weight's derivative. All are zero where the weight is 1.
#[inline(always)]
fn reduced_terms<R: Register>(
    point: &Point<R>,
    [xx, xl, xc, ll, lc]: &[V<R>; 5],
    (weight, bound): (V<R>, f64),
    mass: V<R>,
) -> [V<R>; 12] {
    let inverse = weight * (1.0 / bound);
    let factor = weight
        .lt(1.0)
        .select(mass * weight * inverse * inverse, 0.0);
    let [s1, s2] = point.score;
    let (with_x, with_last) = (s1 * *xx + s2 * *xl - *xc, s1 * *xl + s2 * *ll - *lc);
    let on_x = factor * point.slope * point.last.mul_add(with_last, with_x);
    let on_last = on_x * point.last + factor * point.corner * with_last;
    let [m0, m1, m2, m3, m4, m5] = point.moments(factor);
    let (x1, last1, x2, last2) = (s1 * on_x, s1 * on_last, s2 * on_x, s2 * on_last);
    [m0, m1, m2, m3, m4, m5, on_x, on_last, x1, last1, x2, last2]
}

kernel! {
    /// A row's expected score is taken as constant if its share of the information is above `most`.
    fn derivative_columns<R>(chunk: &Chunk, bound: f64, most: f64, out: &mut [f64]) {
        let mut pieces = Pieces::default();
        for at in V::<R>::steps(chunk.rows()) {
            let rows = chunk.lanes::<R>(at);
            let (products, observed) = (rows.inner_products(), rows.observed());
            let weight = rows.weight(&observed, bound);
            rows.put(out, WEIGHT, [weight]);
            rows.put(out, CURVATURE, observed.curvature(weight));
            let terms = reduced_terms(&observed, &products, (weight, bound), V::splat(1.0));
            rows.put(out, REDUCED, terms);

            let (q, weight) = (rows.quartic(), rows.weight(&rows.censored, bound));
            pieces.cut(&q, bound, rows.range());
            let integrals = pieces.integrate(&q, bound).weighted;
            let mut terms = reduced_terms(&rows.censored, &products, (weight, bound), rows.chance);
            for piece in &pieces.reduced {
                let stretch = Stretch::new(piece);
                for &point in RULE.iter() {
                    let Node { r, mass, ratio } = stretch.node(&q, bound, point);
                    let point = rows.uncensored(r);
                    terms = add(terms, reduced_terms(&point, &products, (ratio, bound), mass));
                }
            }
            let mut moments = rows.moments(integrals, weight);
            let mut curvature = rows.curvature(integrals, weight);
            rows.put(out, POSSIBLE + WEIGHT, [moments[0]]);
            let dominant = ((1.0 - rows.chance) * q[2] * rows.share()).gt(most);
            for value in terms.iter_mut().chain(&mut moments).chain(&mut curvature) {
                *value = dominant.select(0.0, *value);
            }
            rows.put(out, POSSIBLE + CURVATURE, curvature);
            rows.put(out, POSSIBLE + REDUCED, terms);
            rows.put(out, MOVING, moments);
        }
    }
}

/// The derivatives of the mean weighted, corrected score in the parameters and in the correction.
fn jacobians(norm: Norm, solution: &Solution, mean: Averages, first: usize) -> (Matrix, Matrix) {
    let (correction, last) = (&solution.state.correction, mean.x.width());
    let mut through_weight = mean.matrix(first + SHIFT + 2);
    through_weight.set_row(last, &mean.vector(first + SHIFT + 4).transpose());
    through_weight -= correction * mean.vector(first + SHIFT).transpose();
    let mut by_correction = Matrix::identity(last + 1, last + 1) * -mean.number(first + WEIGHT);
    if norm != Norm::Bi0 {
        let reduced = mean.moments(first + REDUCED);
        by_correction += reduced.about(correction, correction) * solution.metric.square();
    }
    (
        through_weight - mean.matrix(first + CURVATURE),
        by_correction,
    )
}

/// Each row's weighted score less its weight times the correction, from columns of the sweep.
fn centred_rows(problem: &Problem, solution: &Solution, first: usize) -> Matrix {
    let (x, correction) = (&problem.rows.x, &solution.state.correction);
    memory::require(3 * x.rows() * correction.len());
    let mut values = Vec::with_capacity(x.rows() * correction.len());
    for (j, centre) in correction.iter().enumerate() {
        for chunk in 0..x.chunks() {
            let [w, s1, s2] = [0, 1, 2].map(|j| solution.table.chunk(chunk).column(first + j));
            if j < x.width() {
                let parts = x.chunk(chunk).column(j).iter().zip(s1).zip(w);
                values.extend(parts.map(|((x, s1), w)| x * s1 - w * centre));
            } else {
                values.extend(s2.iter().zip(w).map(|(s2, w)| s2 - w * centre));
            }
        }
        values.truncate((j + 1) * x.rows());
    }
    Matrix::from_vec(x.rows(), correction.len(), values)
}

/// For each of the problem's rows, its influence on `map` times Olsen's parameters.
pub fn influence(problem: &Problem, solution: &Solution, map: &Matrix) -> Result<Matrix> {
    let (state, rows) = (&solution.state, &problem.rows);
    // BI2's matrix follows a row that makes up most of the information, so it cannot be held fixed
    // for that row. Its expected score then hardly moves.
    let most = if problem.norm == Norm::Bi2 {
        0.5
    } else {
        f64::INFINITY
    };
    let mut table = rows.table(COLUMNS);
    rows.fill(
        &state.theta,
        Some(&solution.metric),
        &mut table,
        |chunk, out| {
            derivative_columns(chunk, state.bound, most, out);
        },
    );
    let mean = rows.averages(&table);
    let (by_theta, by_correction) = jacobians(problem.norm, solution, mean, 0);
    let (mean_by_theta, mean_by_correction) = jacobians(problem.norm, solution, mean, POSSIBLE);
    let passed = by_correction * mean_by_correction.lu().try_inverse().ok_or_else(singular)?;
    // The expectation also moves with the law of the outcome, by P.
    let sensitivity = mean
        .moments(MOVING)
        .about(&state.correction, &(&state.correction * 0.0));
    drop(table);
    let total = &passed * (mean_by_theta + sensitivity) - by_theta;
    let bread = map * total.lu().try_inverse().ok_or_else(singular)?;
    let mut errors = centred_rows(problem, solution, OBSERVED);
    errors.gemm(
        -1.0,
        &centred_rows(problem, solution, WEIGHTED),
        &passed.transpose(),
        1.0,
    );
    Ok(errors * bread.transpose())
}
