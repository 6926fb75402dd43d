//! Symmetrically censored least squares (Powell 1986), and a test of symmetry at its fit.

use super::pooling::pooled;
use super::starts::{Descent, Minimum, search};
use super::{Estimator, LeftCensored, RobustFit, cross_products, scale_rows};
use crate::inference::verdict::Statistic;
use crate::model::clusters::Clusters;
use crate::numeric::ldl::{DEPENDENT, Ldl};
use crate::numeric::parallel;
use crate::{Result, Vector};

struct Scls(LeftCensored);

/// The residuals, cut off above as censoring cuts them off below; zero where the fit is not
/// positive.
fn trimmed_residuals(y: &Vector, fitted: &Vector) -> Vector {
    y.zip_map(fitted, |y, t| if t > 0.0 { (y - t).min(t) } else { 0.0 })
}

/// 1 on the rows whose residual is cut off on neither side.
fn untrimmed(y: &Vector, fitted: &Vector) -> Vector {
    y.zip_map(fitted, |y, t| f64::from(0.0 < y && y < 2.0 * t))
}

impl Descent for Scls {
    const STARTS: (usize, usize) = (20, 0);

    fn on(&self, sample: &LeftCensored) -> Self {
        Self(sample.clone())
    }

    fn objective(&self, slopes: &Vector) -> f64 {
        let sample = &self.0;
        let loss = |y: f64, t: f64| {
            if y > 2.0 * t {
                0.5 * y * y - t.max(0.0).powi(2)
            } else {
                (y - t).powi(2)
            }
        };
        let losses = sample.y.zip_map(&sample.fitted(slopes), loss);
        losses.component_mul(&sample.weights).sum()
    }

    fn descend(&self, start: &Vector) -> Option<Minimum> {
        let sample = &self.0;
        let mut best = Minimum {
            objective: self.objective(start),
            slopes: start.clone(),
        };
        for _ in 0..500 {
            parallel::checkpoint().ok()?;
            let fitted = sample.fitted(&best.slopes);
            let residuals = trimmed_residuals(&sample.y, &fitted);
            let gradient = sample.x.tr_mul(&residuals.component_mul(&sample.weights));
            let signs =
                sample.y.zip_map(
                    &fitted,
                    |y, t| if t > 0.0 { (2.0 * t - y).signum() } else { 0.0 },
                );
            let mut factors = Ldl::new(&sample.gram(&signs), DEPENDENT);
            if !factors.is_full_rank() {
                // Powell's step, which always descends.
                factors = Ldl::new(&sample.gram(&signs.abs()), DEPENDENT);
            }
            let step = factors.solve(&gradient);
            if step.dot(&gradient) <= 1e-15 * best.objective {
                break;
            }
            let trials = (0..30).map(|halvings| &best.slopes + &step * 0.5f64.powi(halvings));
            let mut trials = trials.map(|slopes| Minimum {
                objective: self.objective(&slopes),
                slopes,
            });
            let Some(better) = trials.find(|trial| trial.objective < best.objective) else {
                break;
            };
            best = better;
        }
        best.objective.is_finite().then_some(best)
    }
}

pub fn fit(sample: &LeftCensored, seed: u64) -> Result<RobustFit> {
    let (slopes, active, details) = search(&Scls(sample.clone()), sample, seed)?;
    let fitted = sample.fitted(&slopes);
    let curvature = Ldl::new(&sample.gram(&untrimmed(&sample.y, &fitted)), DEPENDENT);
    let identified = curvature.is_full_rank() && sample.count(&active) > sample.width() as f64;
    let scores = scale_rows(&sample.x, &trimmed_residuals(&sample.y, &fitted));
    let influence = identified.then(|| scores * curvature.inverse() * sample.sign);
    Ok(RobustFit {
        estimator: Estimator::Scls,
        slopes: sample.to_tobit(&slopes),
        influence,
        details,
    })
}

/// Whether the cubes of the trimmed residuals are unrelated to the regressors (our derivation, in
/// the spirit of Newey 1987).
pub fn symmetry(
    sample: &LeftCensored,
    fit: &RobustFit,
    clusters: Option<&Clusters>,
) -> Option<Statistic> {
    let fitted = sample.fitted(&sample.own_slopes(&fit.slopes));
    let residuals = trimmed_residuals(&sample.y, &fitted);
    let moments = scale_rows(&sample.x, &residuals.map(|e| e.powi(3)));
    let slopes =
        untrimmed(&sample.y, &fitted).zip_map(&residuals, |inside, e| 3.0 * inside * e * e);
    let corrected = &moments - fit.influence.as_ref()? * sample.gram(&slopes) * sample.sign;
    Some(Statistic::wald(
        &moments.tr_mul(&sample.weights),
        &cross_products(&pooled(sample, &corrected, clusters)),
    ))
}
