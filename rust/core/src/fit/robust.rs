//! Bounded influence, CLAD and SCLS.

use super::{Fit, lacks};
use crate::inference::bootstrap::Bootstrap;
use crate::inference::covariance::Covariance;
use crate::inference::estimates::Estimates;
use crate::inference::request::{Request, Tested};
use crate::model::censored::Censored;
use crate::model::contract::{Data, Options};
use crate::model::limits::Outcome;
use crate::model::report::Names;
use crate::model::survey::Survey;
use crate::numeric::basis::Basis;
use crate::robust::hausman::symmetry;
use crate::robust::influence::{Norm, Rule};
use crate::robust::{Details, Estimator, LeftCensored, RobustFit, bootstrap_spread, spread};
use crate::{Error, Result};

pub struct Robust {
    basis: Basis,
    pub(super) sample: LeftCensored,
    pub(super) fit: RobustFit,
    seed: u64,
    /// The resamples for CLAD's covariance.
    reps: usize,
}

fn bounded_influence(options: &Options) -> Option<Estimator> {
    let norm = match options.text("estimator")? {
        "bi0" => Norm::Bi0,
        "bi1" => Norm::Bi1,
        "bi2" => Norm::Bi2,
        "hk" => Norm::HampelKrasker,
        "kw" => Norm::KraskerWelsch,
        _ => return None,
    };
    let rule = match options.text("rule")? {
        "model_weight" => Rule::ModelWeight,
        "sample_weight" => Rule::SampleWeight,
        "efficiency" => Rule::Efficiency,
        "bound" => Rule::Bound,
        _ => return None,
    };
    let target = options.number("target")?;
    Some(Estimator::BoundedInfluence(norm, rule(target)))
}

impl Robust {
    pub fn new(name: &str, data: Data, options: &Options) -> Result<Self> {
        let estimator = match name {
            "clad" => Estimator::Clad(options.number("quantile").unwrap_or(0.5)),
            "scls" => Estimator::Scls,
            _ => bounded_influence(options).ok_or_else(|| Error::unknown("estimator"))?,
        };
        let model = Censored::tobit(data.x, None, data.limits, data.weights)?;
        let outcome = Outcome::of(data.y, &model.limits);
        // What leaves the Tobit's slopes undetermined does so for these estimators too.
        if let Err(error @ Error::Separation { .. }) = model.fit(&outcome) {
            return Err(error);
        }
        let sample = LeftCensored::new(&model, &outcome, options.whole("sampled") == Some(1))?;
        let seed = options.whole("seed").unwrap_or(0);
        Ok(Self {
            fit: estimator.fit(&sample, seed)?,
            basis: model.x,
            sample,
            seed,
            reps: options.whole("reps").unwrap_or(0) as usize,
        })
    }
}

impl Fit for Robust {
    fn names(&self) -> Names {
        let has_sigma = matches!(self.fit.details, Details::Weighted { .. });
        Names {
            kept: vec![("outcome".into(), self.basis.kept.clone())],
            scalars: has_sigma.then(|| "sigma".into()).into_iter().collect(),
        }
    }

    fn estimates(&self, how: &Covariance) -> Result<Estimates> {
        let Self {
            sample, fit, basis, ..
        } = self;
        let can_resample = self.number("n_active") > Some(basis.width() as f64);
        match fit.estimator {
            Estimator::Clad(quantile) if self.reps > 0 && can_resample => {
                let draws =
                    bootstrap_spread(sample, (&fit.slopes, quantile), how, self.reps, self.seed)?;
                Ok(Estimates {
                    draws: draws.nrows(),
                    ..fit.estimates(basis, Some(&draws))
                })
            }
            _ => {
                let spread = fit.influence.as_ref().map(|rows| spread(sample, rows, how));
                Ok(fit.estimates(basis, spread.as_ref()))
            }
        }
    }

    fn number(&self, name: &str) -> Option<f64> {
        use Details::{Searched, Weighted};
        Some(match (name, &self.fit.details) {
            ("identified", _) => f64::from(self.fit.influence.is_some()),
            ("bound", Weighted { bound, .. }) => *bound,
            ("efficiency", Weighted { efficiency, .. }) => *efficiency,
            ("model_weight", Weighted { model_weight, .. }) => *model_weight,
            ("objective", Searched { objective, .. }) => *objective,
            ("n_active", Searched { active, .. }) => *active,
            ("n_lone", Searched { lone, .. }) => *lone as f64,
            ("descents", Searched { descents, .. }) => *descents as f64,
            ("hits", Searched { hits, .. }) => *hits as f64,
            _ => return None,
        })
    }

    fn array(&self, name: &str) -> Option<Vec<f64>> {
        match (name, &self.fit.details) {
            ("weights", Details::Weighted { weights, .. }) => Some(weights.clone()),
            _ => None,
        }
    }

    fn test(
        &self,
        requests: &[Request],
        survey: &Survey,
        _bootstrap: &Bootstrap,
    ) -> Result<Tested> {
        match (requests, self.fit.estimator) {
            ([request], Estimator::Scls) if request.name == "symmetry" => {
                let against_clad = request.method == "hausman";
                let statistic = symmetry(&self.sample, &self.fit, survey, against_clad, self.seed)?;
                Ok(Tested::single(statistic, Vec::new()))
            }
            _ => lacks("such test"),
        }
    }
}
