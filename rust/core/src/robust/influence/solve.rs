//! One joint fixed point in the parameters, the correction, the norm and the bound (our algorithm).

use super::anderson::Anderson;
use super::integrals::{Partition, visit_reduced};
use super::rows::{Expected, Metric, Scores};
use super::{Norm, Rule};
use crate::inference::covariance::transform;
use crate::numeric::parallel;
use crate::robust::{LeftCensored, cross_products, quantile};
use crate::{Error, Matrix, Result, Vector};

const MOST_SWEEPS: usize = 500;
const TOLERANCE: f64 = 1e-9;

pub struct Problem {
    /// On a basis that is orthogonal without the outliers.
    pub sample: LeftCensored,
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
    pub matrix: Matrix,
    pub metric: Metric,
    pub weights: Vector,
    pub expected: Expected,
    pub information: Matrix,
    /// Each row's expected weighted, corrected score.
    pub means: Matrix,
}

/// The rows with no regressor, and no outcome, three interdecile ranges beyond its deciles.
fn ordinary_rows(sample: &LeftCensored) -> Vec<usize> {
    let fences = |values: Vec<f64>| {
        let size = values.iter().fold(0.0, |size, value| value.abs().max(size));
        let (low, high) = (quantile(values.clone(), 0.1), quantile(values, 0.9));
        let reach = if high - low > 1e-12 * size {
            3.000_000_001 * (high - low)
        } else {
            f64::INFINITY
        };
        low - reach..=high + reach
    };
    let x = &sample.x * &sample.units;
    let columns: Vec<_> = x
        .column_iter()
        .map(|column| fences(column.iter().copied().collect()))
        .collect();
    let ceiling = *fences(sample.y.iter().copied().filter(|&y| y > 0.0).collect()).end();
    let is_ordinary = |&i: &usize| {
        sample.y[i] <= ceiling
            && columns
                .iter()
                .enumerate()
                .all(|(j, fence)| fence.contains(&x[(i, j)]))
    };
    (0..sample.rows()).filter(is_ordinary).collect()
}

fn inverse_root(matrix: &Matrix) -> Option<Matrix> {
    matrix
        .clone()
        .cholesky()?
        .l()
        .solve_lower_triangular(&Matrix::identity(matrix.nrows(), matrix.nrows()))
}

/// The bound at which the mean weight of these norms is `target`.
fn sample_bound(norms: &Vector, target: f64) -> f64 {
    let mut sorted = norms.as_slice().to_vec();
    sorted.sort_unstable_by(|a, b| b.total_cmp(a));
    let (shortfall, mut inverses) = (sorted.len() as f64 * (1.0 - target), 0.0);
    sorted.iter().enumerate().fold(0.0, |bound, (j, norm)| {
        inverses += 1.0 / norm;
        f64::max(bound, ((j + 1) as f64 - shortfall) / inverses)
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
    /// The equations can have several roots, so the start is part of the definition: maximum
    /// likelihood on the ordinary rows.
    pub fn new(sample: &LeftCensored, norm: Norm) -> Result<Self> {
        let mut rows = ordinary_rows(sample);
        let trimmed = (rows.len() > sample.width())
            .then(|| sample.select(&rows).maximum_likelihood().ok())
            .flatten();
        let (slopes, sigma, triangle) = match trimmed {
            Some(fit) => fit,
            None => {
                rows = (0..sample.rows()).collect();
                sample.maximum_likelihood()?
            }
        };
        let width = sample.width();
        let mut to_basis = Matrix::identity(width, width);
        triangle.solve_upper_triangular_mut(&mut to_basis);
        let mut units = (&triangle * &sample.units)
            .transpose()
            .resize(width + 1, width + 1, 0.0);
        units[(width, width)] = 1.0;
        let mut sample = sample.clone();
        sample.x *= &to_basis;
        let start = (triangle * slopes).push(1.0) / sigma;
        let start_information = Scores::new(&sample.select(&rows), &start).information();
        Ok(Self {
            sample,
            to_basis,
            norm,
            units,
            start,
            start_information,
        })
    }

    pub fn centre(&self, state: &State) -> Vector {
        &state.correction * f64::from(self.norm != Norm::Bi0)
    }

    fn matrix(&self, scores: &Scores, shape: &Matrix) -> Option<Matrix> {
        match self.norm {
            Norm::Bi0 | Norm::Bi1 => Some(self.units.clone()),
            Norm::Bi2 => inverse_root(&scores.information()),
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
                let scores = Scores::new(&self.sample, &self.start);
                let metric = Metric::new(&self.sample, &self.units, &(&self.start * 0.0));
                let (mut total, mut partition) = (0.0, Partition::default());
                for (row, (chance, point)) in scores.censored.iter().enumerate() {
                    total += chance * metric.norm(row, point);
                    visit_reduced(
                        &mut partition,
                        &scores.quartic(row, &metric),
                        0.0,
                        |_, mass, q| total += mass * q.sqrt(),
                    );
                }
                size * self.sample.rows() as f64 / total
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
        let (scores, correction) = (Scores::new(&self.sample, &theta), &theta * 0.0);
        let metric = Metric::new(&self.sample, &self.matrix(&scores, &shape)?, &correction);
        let norms = scores
            .observed()
            .iter()
            .enumerate()
            .map(|(row, point)| metric.norm(row, point))
            .collect();
        Some(State {
            bound: quantile(norms, 0.85),
            theta,
            correction,
            shape,
        })
    }

    /// The next state, the change in scale-free coordinates, and what was computed on the way.
    fn sweep(&self, mut state: State, rule: Rule) -> Option<(State, Vector, Solution)> {
        let last = self.sample.width();
        if state.theta[last] <= 0.0 || !state.flatten().iter().all(|value| value.is_finite()) {
            return None;
        }
        let scores = Scores::new(&self.sample, &state.theta);
        let (matrix, points) = (self.matrix(&scores, &state.shape)?, scores.observed());
        let metric = Metric::new(&self.sample, &matrix, &self.centre(&state));
        let norms = Vector::from_fn(points.len(), |row, _| metric.norm(row, &points[row]));
        state.bound = match rule {
            Rule::SampleWeight(target) => sample_bound(&norms, target),
            Rule::Bound(bound) => bound,
            _ => state.bound,
        };
        if !norms.sum().is_finite() || state.bound <= 0.0 {
            return None;
        }
        let (expected, weights) = (
            scores.expected(&metric, state.bound),
            norms.map(|norm| (state.bound / norm).min(1.0)),
        );
        let correction = &expected.weighted.first / expected.weighted.mass;

        let curvature =
            scores.mean_matrix(|i| points[i].curvature().map(|entry| entry * weights[i]));
        let whitening = inverse_root(&curvature)?;
        let mean_score = scores.mean_vector(|i| points[i].score.map(|entry| entry * weights[i]));
        let whitened_step = &whitening * (mean_score - &correction * weights.mean());
        let step = whitening.tr_mul(&whitened_step);
        let damping = whitened_step
            .norm()
            .max(2.0 * step[last].abs() / state.theta[last])
            .max(1.0);

        let shape = match self.norm {
            Norm::HampelKrasker => expected.weighted.about(&correction, &(&correction * 0.0)),
            Norm::KraskerWelsch => expected.squared.about(&correction, &correction),
            _ => state.shape.clone(),
        };
        let log_change = match rule {
            Rule::ModelWeight(target) => {
                ((target - expected.weighted.mass) / expected.reduced.max(1e-300)).clamp(-0.5, 0.5)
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
        let (information, means) = (Matrix::zeros(0, 0), Matrix::zeros(0, 0));
        let solution = Solution {
            state,
            matrix,
            metric,
            weights,
            expected,
            information,
            means,
        };
        residual
            .iter()
            .all(|value| value.is_finite())
            .then_some((next, residual, solution))
    }

    pub fn solve(&self, rule: Rule, warm: Option<State>) -> Result<Solution> {
        if let Rule::Bound(bound) = rule {
            self.check(bound)?;
        }
        let (mut state, mut anderson) = (warm.or_else(|| self.first_state()), Anderson::new());
        let size = self.start.len();
        for count in 0..MOST_SWEEPS {
            parallel::checkpoint()?;
            let Some(current) = state else { break };
            // A leverage point can leave rounding noise above the tolerance.
            let tolerance = if count < 150 { TOLERANCE } else { 1e-6 };
            let flat = match self.sweep(current, rule) {
                Some((_, residual, mut solution)) if residual.amax() < tolerance => {
                    let scores = Scores::new(&self.sample, &solution.state.theta);
                    solution.information = scores.information();
                    solution.means =
                        scores.centred_rows(&solution.expected.rows, &solution.state.correction);
                    return Ok(solution);
                }
                Some((next, residual, _)) => Some(anderson.next(next.flatten(), residual)),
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

impl Solution {
    /// P: the expected product of the weighted, corrected score and the score.
    fn sensitivity(&self) -> Matrix {
        self.expected
            .weighted
            .about(&self.state.correction, &(&self.state.correction * 0.0))
    }

    /// The asymptotic variance at the model, times the number of rows.
    pub fn model_variance(&self) -> Result<Matrix> {
        let correction = &self.state.correction;
        let spread = self.expected.squared.about(correction, correction)
            - cross_products(&self.means) / self.means.nrows() as f64;
        Ok(transform(
            &self.sensitivity().lu().try_inverse().ok_or_else(singular)?,
            &spread,
        ))
    }

    pub fn efficiency(&self) -> Result<f64> {
        Ok(self.state.theta.len() as f64 / self.information.dot(&self.model_variance()?))
    }
}

pub fn singular() -> Error {
    Error::NotConverged("The bounded-influence equations are singular at their root. Raise `target`, or use fewer regressors.".into())
}
