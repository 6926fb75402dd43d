//! One joint fixed point in the parameters, the correction, the norm and the bound (our algorithm).

use super::anderson::Anderson;
use super::averages::{COLUMNS, OBSERVED, REDUCED, SQUARED, WEIGHTED, sweep_columns};
use super::rows::{Metric, Rows};
use super::start::Start;
use super::{Norm, Rule};
use crate::inference::covariance::transform;
use crate::numeric::panel::Panel;
use crate::numeric::parallel;
use crate::robust::{LeftCensored, quantile};
use crate::{Error, Matrix, Result, Vector};

const MOST_SWEEPS: usize = 500;
const TOLERANCE: f64 = 1e-9;

pub struct Problem {
    /// On a basis that is orthogonal without the outliers.
    pub rows: Rows,
    /// Each of those rows' place in the sample, and its weight.
    pub order: Vec<usize>,
    weights: Vector,
    /// Takes slopes on that basis to the Tobit's.
    pub to_basis: Matrix,
    pub norm: Norm,
    /// Takes a score to the user's units.
    units: Matrix,
    start: Vector,
    start_information: Matrix,
}

#[derive(Clone)]
pub struct State {
    pub theta: Vector,
    pub correction: Vector,
    /// P for Hampel-Krasker, and Q otherwise.
    shape: Matrix,
    pub bound: f64,
}

pub struct Solution {
    pub state: State,
    pub metric: Metric,
    /// The last sweep's.
    pub table: Panel,
}

/// The next state, and the change in scale-free coordinates.
struct Step {
    next: State,
    residual: Vector,
    metric: Metric,
}

fn inverse_root(matrix: &Matrix) -> Option<Matrix> {
    matrix
        .clone()
        .cholesky()?
        .l()
        .solve_lower_triangular(&Matrix::identity(matrix.nrows(), matrix.nrows()))
}

/// The bound at which the mean weight of these norms is `target`.
fn sample_bound(norms: &[f64], shares: &[f64], target: f64) -> f64 {
    let mut sorted: Vec<_> = norms.iter().copied().zip(shares.iter().copied()).collect();
    sorted.sort_unstable_by(|a, b| b.0.total_cmp(&a.0));
    let (mut reduced, mut inverses) = (0.0, 0.0);
    sorted.iter().fold(0.0, |bound, (norm, share)| {
        (reduced, inverses) = (reduced + share, inverses + share / norm);
        f64::max(bound, (reduced - (1.0 - target)) / inverses)
    })
}

impl State {
    fn flatten(&self) -> Vector {
        let entries = self
            .theta
            .iter()
            .chain(&self.correction)
            .chain(&self.shape)
            .copied();
        Vector::from_vec(entries.chain([self.bound.ln().min(700.0)]).collect())
    }

    fn from_flat(flat: &Vector, size: usize) -> Self {
        Self {
            theta: flat.rows(0, size).into(),
            correction: flat.rows(size, size).into(),
            shape: Matrix::from_column_slice(
                size,
                size,
                &flat.as_slice()[2 * size..flat.len() - 1],
            ),
            bound: flat[flat.len() - 1].exp(),
        }
    }
}

impl Problem {
    pub fn new(sample: &LeftCensored, norm: Norm) -> Result<Self> {
        let Start {
            slopes,
            sigma,
            triangle,
            weights,
        } = Start::new(sample)?;
        let width = sample.width();
        let mut to_basis = Matrix::identity(width, width);
        triangle.solve_upper_triangular_mut(&mut to_basis);
        let mut units = (&triangle * &sample.units)
            .transpose()
            .resize(width + 1, width + 1, 0.0);
        units[(width, width)] = 1.0;
        let fitted = sample.fitted(&slopes);
        let mut sample = sample.clone();
        sample.x *= &to_basis;
        // A row has a lower tail to integrate if it has leverage and is far from the limit. With
        // such rows side by side, most vectors have none.
        let mut order: Vec<usize> = (0..sample.rows()).collect();
        order.sort_by_cached_key(|&i| {
            ((fitted[i].max(0.0) * sample.x.row(i).norm()) as f32).to_bits()
        });
        let sample = sample.select(&order);
        let (rows, start) = (Rows::new(&sample), (triangle * slopes).push(1.0) / sigma);
        let shares = weights.select_rows(&order) / weights.sum();
        Ok(Self {
            start_information: rows.information(&start, &Panel::from_values(shares.as_slice())),
            rows,
            order,
            weights: sample.weights,
            to_basis,
            norm,
            units,
            start,
        })
    }

    fn centre(&self, state: &State) -> Vector {
        &state.correction * f64::from(self.norm != Norm::Bi0)
    }

    fn matrix(&self, theta: &Vector, shape: &Matrix) -> Option<Matrix> {
        match self.norm {
            Norm::Bi0 | Norm::Bi1 => Some(self.units.clone()),
            Norm::Bi2 => inverse_root(&self.rows.information(theta, &self.rows.shares)),
            Norm::KraskerWelsch => inverse_root(shape),
            Norm::HampelKrasker => self
                .units
                .transpose()
                .solve_upper_triangular(&shape.clone().lu().try_inverse()?),
        }
    }

    /// Refuses a bound below Peracchi's necessary condition.
    fn check(&self, bound: f64) -> Result<()> {
        let size = self.start.len() as f64;
        let least = match self.norm {
            Norm::KraskerWelsch => size.sqrt(),
            Norm::HampelKrasker => {
                let metric = Metric::new(&self.units, &(&self.start * 0.0));
                size / self.rows.expected_norm(&self.start, &metric)
            }
            _ => 0.0,
        };
        if bound > least {
            return Ok(());
        }
        Err(Error::NotApplicable(format!(
            "No estimate has its influence bounded by {bound}: on these data the bound must exceed {least:.4}, and \
             may need to be well above. Raise `target`, or use rule=\"model_weight\"."
        )))
    }

    fn first_state(&self) -> Option<State> {
        let (theta, shape) = (self.start.clone(), self.start_information.clone());
        let correction = &theta * 0.0;
        let metric = Metric::new(&self.matrix(&theta, &shape)?, &correction);
        let norms = self.rows.norms(&theta, &metric);
        let weighted = norms
            .unpadded()
            .iter()
            .copied()
            .zip(self.weights.iter().copied());
        Some(State {
            bound: quantile(&mut weighted.collect::<Vec<_>>(), 0.85),
            theta,
            correction,
            shape,
        })
    }

    /// Sets the state's bound if the rule gives it outright, and fills `table` at that state.
    fn sweep(&self, state: &mut State, rule: Rule, table: &mut Panel) -> Option<Step> {
        let (rows, last) = (&self.rows, self.rows.x.width());
        if state.theta[last] <= 0.0 || !state.flatten().iter().all(|value| value.is_finite()) {
            return None;
        }
        let matrix = self.matrix(&state.theta, &state.shape)?;
        let metric = Metric::new(&matrix, &self.centre(state));
        state.bound = match rule {
            Rule::SampleWeight(target) => {
                let norms = rows.norms(&state.theta, &metric);
                sample_bound(norms.unpadded(), rows.shares.unpadded(), target)
            }
            Rule::Bound(bound) => bound,
            _ => state.bound,
        };
        if state.bound <= 0.0 {
            return None;
        }
        rows.fill(&state.theta, Some(&metric), table, |chunk, out| {
            sweep_columns(chunk, state.bound, out);
        });
        let mean = rows.averages(table);
        let mass = mean.number(WEIGHTED);
        let correction = mean.vector(WEIGHTED + 1) / mass;

        let whitening = inverse_root(&mean.matrix(OBSERVED + 3))?;
        let whitened_step =
            &whitening * (mean.vector(OBSERVED + 1) - &correction * mean.number(OBSERVED));
        let step = whitening.tr_mul(&whitened_step);
        let damping = whitened_step
            .norm()
            .max(2.0 * step[last].abs() / state.theta[last])
            .max(1.0);

        let shape = match self.norm {
            Norm::HampelKrasker => mean
                .moments(WEIGHTED)
                .about(&correction, &(&correction * 0.0)),
            Norm::KraskerWelsch => mean.moments(SQUARED).about(&correction, &correction),
            _ => state.shape.clone(),
        };
        let log_change = match rule {
            Rule::ModelWeight(target) => {
                ((target - mass) / mean.number(REDUCED).max(1e-300)).clamp(-0.5, 0.5)
            }
            _ => 0.0,
        };
        let shape_change = transform(&inverse_root(&state.shape)?, &(&shape - &state.shape));
        let correction_change = &whitening * (&correction - &state.correction);
        let changes = whitened_step
            .iter()
            .chain(&correction_change)
            .chain(&shape_change)
            .copied();
        let residual = Vector::from_vec(changes.chain([log_change]).collect());
        let next = State {
            theta: &state.theta + step / damping,
            correction,
            shape,
            bound: state.bound * log_change.exp(),
        };
        residual
            .iter()
            .all(|value| value.is_finite())
            .then_some(Step {
                next,
                residual,
                metric,
            })
    }

    pub fn solve(&self, rule: Rule, warm: Option<State>) -> Result<Solution> {
        if let Rule::Bound(bound) = rule {
            self.check(bound)?;
        }
        let (mut state, mut anderson) = (warm.or_else(|| self.first_state()), Anderson::new());
        let (size, mut table) = (self.start.len(), self.rows.table(COLUMNS));
        for count in 0..MOST_SWEEPS {
            parallel::checkpoint()?;
            let Some(mut current) = state else { break };
            // A leverage point can leave rounding noise above the tolerance.
            let tolerance = if count < 150 { TOLERANCE } else { 1e-6 };
            let flat = match self.sweep(&mut current, rule, &mut table) {
                Some(Step {
                    residual, metric, ..
                }) if residual.amax() < tolerance => {
                    return Ok(Solution {
                        state: current,
                        metric,
                        table,
                    });
                }
                Some(step) => Some(anderson.next(step.next.flatten(), step.residual)),
                None => anderson.retreat(),
            };
            state = flat.map(|flat| State::from_flat(&flat, size));
        }
        let advice = match self.norm {
            Norm::KraskerWelsch => {
                "Raise `target`, so that fewer rows are downweighted, or drop terms that few uncensored rows determine."
            }
            _ => "Try estimator=\"kw\", which extreme regressors do not upset, or raise `target`.",
        };
        Err(Error::NotConverged(format!(
            "The bounded-influence equations did not converge. {advice}"
        )))
    }
}

pub fn singular() -> Error {
    Error::NotConverged("The bounded-influence equations are singular at their root. Raise `target`, or use fewer regressors.".into())
}
