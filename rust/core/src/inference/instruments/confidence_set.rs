//! The values of one endogenous regressor's coefficient that the Anderson-Rubin test accepts.
//!
//! The line of values is bent into a half circle, so that a search covers it to infinity. Other
//! endogenous regressors' coefficients are minimised over, at a degree of freedom each
//! (Guggenberger, Kleibergen, Mavroeidis and Chen 2012).

use std::f64::consts::FRAC_PI_2;

use super::ReducedForm;
use crate::model::instrumented::{Instrumented, total_least_squares, upper_inverse};
use crate::numeric::ldl::{DEPENDENT, Ldl};
use crate::numeric::simplex::minimize;
use crate::numeric::{chi_squared, parallel};
use crate::{Matrix, Result, Vector};

/// The angle that stands for infinity.
const END: f64 = FRAC_PI_2 - 1e-9;
const STEPS: usize = 120;

type Interval = (f64, f64);

struct Search<'a> {
    form: &'a ReducedForm,
    /// The coefficient is this times what the loadings fall short of `no_effect`.
    contrast: Vector,
    /// Orthogonal directions for the loadings, of which only the first moves the coefficient.
    axes: Matrix,
    /// The outcome's noise beside the first stage's, which is the length of the axes.
    noise: f64,
    critical: f64,
}

impl ReducedForm {
    /// The intervals in increasing order; their ends may be infinite.
    pub fn confidence_set(
        &self,
        model: &Instrumented,
        equation: usize,
        level: f64,
    ) -> Result<Vec<Interval>> {
        let (size, count) = self.strength.shape();
        let contrast = upper_inverse(&model.coordinates().1)
            .row(equation)
            .transpose();
        let mut spanning = Matrix::identity(count, count).insert_column(0, 0.0);
        spanning.set_column(0, &contrast.normalize());
        let variance = self.variance(&Vector::zeros(count)).diagonal();
        let noise = (model.total * variance.rows(0, size).mean()).sqrt();
        let search = Search {
            form: self,
            contrast,
            axes: spanning.qr().q() * noise,
            noise,
            critical: chi_squared::upper_quantile(1.0 - level, size - count + 1),
        };
        let mut pieces = search.accepted_angles()?;
        for piece in &mut pieces {
            *piece = if model.is_binary() {
                search.structural_range(*piece)
            } else {
                let (a, b) = (search.value(piece.0), search.value(piece.1));
                (a.min(b), a.max(b))
            };
        }
        pieces.sort_by(|a, b| a.0.total_cmp(&b.0));
        pieces.dedup_by(|next, kept| {
            let overlaps = next.0 <= kept.1;
            kept.1 = if overlaps { kept.1.max(next.1) } else { kept.1 };
            overlaps
        });
        Ok(pieces)
    }
}

impl Search<'_> {
    /// A point is an angle followed by the other coordinates.
    fn loadings(&self, angle: f64, others: &[f64]) -> Vector {
        let point = [&[angle.sin()], others].concat();
        &self.axes * Vector::from_vec(point) / angle.cos()
    }

    fn coefficient(&self, loadings: &Vector) -> f64 {
        self.contrast.dot(&(&self.form.no_effect - loadings))
    }

    fn value(&self, angle: f64) -> f64 {
        let value = self.coefficient(&self.loadings(angle, &vec![0.0; self.axes.ncols() - 1]));
        value
            * if angle.abs() < END {
                1.0
            } else {
                f64::INFINITY
            }
    }

    /// The least statistic at an angle, and the other coordinates that give it.
    fn profile(&self, angle: f64) -> (f64, Vector) {
        let (form, count) = (self.form, self.axes.ncols() - 1);
        let distance = |others: &Vector| form.distance(&self.loadings(angle, others.as_slice()));
        let none = Vector::zeros(count);
        if count == 0 {
            return (distance(&none), none);
        }
        let gap = form.miss(&self.loadings(angle, none.as_slice())) * (angle.cos() / self.noise);
        let slopes = &form.strength * self.axes.columns(1, count) / self.noise;
        let start = total_least_squares(&gap, &slopes).unwrap_or(none);
        let reach = 0.1 * (1.0 + start.norm());
        minimize(distance, start, reach)
    }

    fn accepted_angles(&self) -> Result<Vec<Interval>> {
        let excess = |angle: f64| self.profile(angle).0 - self.critical;
        let probe = |angle: f64| parallel::checkpoint().map(|()| (angle, excess(angle)));
        let angles = (0..=STEPS).map(|step| END * (2.0 * step as f64 / STEPS as f64 - 1.0));
        let mut probes = angles.map(probe).collect::<Result<Vec<_>>>()?;
        // A piece or a gap narrower than a step shows as a turning point that falls short.
        for step in 0..=STEPS {
            let (before, after) = (probes[step.max(1) - 1], probes[(step + 1).min(STEPS)]);
            let (sign, own) = (probes[step].1.signum(), probes[step].1.abs());
            if own <= sign * before.1 && own <= sign * after.1 {
                let turn = golden_section(|angle| sign * excess(angle), before.0, after.0);
                probes.push(probe(turn)?);
            }
        }
        probes.sort_by(|a, b| a.0.total_cmp(&b.0));
        let mut ends = Vec::from_iter((probes[0].1 <= 0.0).then_some(-END));
        for pair in probes.windows(2) {
            let (mut low, mut high, is_in) = (pair[0].0, pair[1].0, pair[0].1 <= 0.0);
            if is_in != (pair[1].1 <= 0.0) {
                for _ in 0..45 {
                    let middle = 0.5 * (low + high);
                    let is_like_low = (probe(middle)?.1 <= 0.0) == is_in;
                    *(if is_like_low { &mut low } else { &mut high }) = middle;
                }
                ends.push(if is_in { low } else { high });
            }
        }
        ends.push(END);
        Ok(ends.chunks_exact(2).map(|end| (end[0], end[1])).collect())
    }

    /// The farthest that a probit's coefficient can go in the direction `sign` at these loadings.
    ///
    /// It is reported over the structural error's sigma, which the loadings imply with some noise.
    /// That is one more moment, and it may use what the statistic leaves of the critical value.
    /// The loadings are then a nuisance, so the degrees of freedom stay (our derivation).
    fn reach(&self, loadings: &Vector, sign: f64) -> f64 {
        let (miss, variance) = (self.form.miss(loadings), self.form.variance(loadings));
        let size = miss.len();
        let shared = variance.view((0, size), (size, 1)).column(0).into_owned();
        let factors = Ldl::new(&variance.view((0, 0), (size, size)).into_owned(), DEPENDENT);
        let solved = factors.solve(&miss);
        let room = self.critical - solved.dot(&miss);
        if room < 0.0 {
            return f64::NEG_INFINITY;
        }
        let own = (variance[(size, size)] - factors.solve(&shared).dot(&shared)).max(0.0);
        let square = 1.0 + loadings.norm_squared();
        let value = self.coefficient(loadings) / square.sqrt();
        sign * value * (1.0 + solved.dot(&shared) / square)
            + value.abs() * (room * own).sqrt() / square
    }

    fn structural_range(&self, (low, high): Interval) -> Interval {
        let starts: Vec<Vector> = (0..=24)
            .map(|step| low + (high - low) * f64::from(step) / 24.0)
            .map(|angle| self.profile(angle).1.insert_row(0, angle))
            .collect();
        let farthest = |sign: f64| {
            let cost = |point: &Vector| match point.as_slice() {
                [angle, others @ ..] if (low..=high).contains(angle) => {
                    -self.reach(&self.loadings(*angle, others), sign)
                }
                _ => f64::INFINITY,
            };
            let best = starts.iter().min_by(|a, b| cost(a).total_cmp(&cost(b)));
            let best = best.unwrap_or(&starts[0]).clone();
            -sign * minimize(cost, best, (high - low) / 24.0).0
        };
        (farthest(-1.0), farthest(1.0))
    }
}

/// Where a function with one minimum between two points has it.
fn golden_section(f: impl Fn(f64) -> f64, mut near: f64, mut far: f64) -> f64 {
    const SHORTER: f64 = 0.381_966_011_250_105_1;
    let mut best = near + SHORTER * (far - near);
    let mut least = f(best);
    for _ in 0..45 {
        let trial = best + SHORTER * (far - best);
        let value = f(trial);
        if value < least {
            (near, best, least) = (best, trial, value);
        } else {
            (near, far) = (trial, near);
        }
    }
    best
}
