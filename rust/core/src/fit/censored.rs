//! The normal Tobit and probit, whose tests and bootstrap are tuned.

use std::any::Any;

use super::robust::Robust;
use super::{Fit, lacks};
use crate::Result;
use crate::inference::bootstrap::Bootstrap;
use crate::inference::covariance::Covariance;
use crate::inference::estimates::Estimates;
use crate::inference::moments::{self, Battery, MomentTest};
use crate::inference::request::{Request, Tested};
use crate::inference::score::{self, Curve};
use crate::model::censored::{Censored, Scale};
use crate::model::contract::{Data, Options, Outcomes};
use crate::model::flexible::Flexible;
use crate::model::latent::Latent;
use crate::model::limits::Outcome;
use crate::model::noise::Noise;
use crate::model::report::Names;
use crate::model::survey::Survey;
use crate::numeric::newton::Optimum;
use crate::numeric::panel::Panel;
use crate::numeric::precision::Precision;
use crate::robust::hausman::{Moments, Tobit};

pub struct CensoredFit {
    pub(super) model: Censored,
    pub(super) outcome: Outcome,
    pub(super) fit: Optimum,
}

impl CensoredFit {
    pub fn tobit(mut data: Data) -> Result<Self> {
        let scale = data.others.remove("scale");
        let model = Censored::tobit(data.x, scale, data.limits, data.weights)?;
        Self::new(model, data.y)
    }

    pub fn probit(mut data: Data) -> Result<Self> {
        let with_constant = |v: Panel| Panel::join(&Panel::constant(v.rows(), 1.0), &v);
        let scale = data.others.remove("scale").map(with_constant);
        Self::new(Censored::probit(data.x, scale, data.weights)?, data.y)
    }

    fn new(model: Censored, y: Panel) -> Result<Self> {
        let outcome = Outcome::of(y, &model.limits);
        Ok(Self {
            fit: model.fit(&outcome)?,
            model,
            outcome,
        })
    }

    /// The same model on the code that serves every law.
    fn general(&self) -> Result<Flexible> {
        let latent = Latent::new(self.model.clone(), &Options::default())?;
        Ok(Flexible {
            latent,
            outcome: self.outcome.clone(),
        })
    }

    fn moment_tests(
        &self,
        requests: &[Request],
        survey: &Survey,
        bootstrap: &Bootstrap,
    ) -> Result<Tested> {
        let tests: Vec<_> = requests
            .iter()
            .map(|request| MomentTest::named(&request.name, request))
            .collect::<Result<_>>()?;
        let battery = Battery::surveyed(&self.model, &tests, survey)?;
        let mut workspace = battery.workspace(Precision::Full);
        let statistics = battery
            .evaluate(&self.outcome, &self.fit.theta, &mut workspace)
            .to_vec();
        battery.check_clusters(&workspace)?;
        let draws = if statistics.iter().all(|statistic| statistic.value.is_nan()) {
            Vec::new()
        } else {
            bootstrap.moment_tests(&battery, &self.outcome, &self.fit.theta, &statistics)?
        };
        Ok(Tested {
            statistics,
            used: workspace.used,
            draws,
        })
    }
}

impl Fit for CensoredFit {
    fn names(&self) -> Names {
        self.model.report(&self.fit.theta).names
    }

    fn rank(&self) -> usize {
        self.model.x.width()
    }

    fn estimates(&self, how: &Covariance) -> Result<Estimates> {
        let Optimum { theta, at, .. } = &self.fit;
        let covariance =
            how.of_maximum(&self.model.given(&self.outcome), theta, &at.information)?;
        Ok(Estimates::new(self.model.report(theta), &covariance))
    }

    fn loglik(&self) -> Option<f64> {
        Some(self.fit.at.value)
    }

    fn null_loglik(&self) -> Result<Option<f64>> {
        let Censored {
            x, scale, binary, ..
        } = &self.model;
        let nested = x.spans_constant()
            && !matches!(scale, Scale::Varying(v) if !binary && !v.spans_constant());
        nested
            .then(|| self.model.null_loglik(&self.outcome))
            .transpose()
    }

    fn number(&self, name: &str) -> Option<f64> {
        (name == "redraws_weights").then_some(1.0)
    }

    fn test(&self, requests: &[Request], survey: &Survey, bootstrap: &Bootstrap) -> Result<Tested> {
        let is_smooth = |request: &Request| request.name == "distribution";
        Tested::in_groups(requests, is_smooth, |is_smooth, requests| {
            if is_smooth {
                score::test(
                    (&self.general()?, &self.fit.theta),
                    requests,
                    survey,
                    bootstrap,
                )
            } else {
                self.moment_tests(requests, survey, bootstrap)
            }
        })
    }

    fn residual_curves(&self, survey: &Survey, bootstrap: &Bootstrap) -> Result<[Curve; 2]> {
        score::residual_curves((&self.general()?, &self.fit.theta), survey, bootstrap)
    }

    fn hausman(
        &self,
        other: &dyn Fit,
        method: &str,
        survey: &Survey,
        bootstrap: &Bootstrap,
    ) -> Result<Tested> {
        let Some(other) = (other as &dyn Any).downcast_ref::<Robust>() else {
            return lacks("Hausman test against that estimator");
        };
        let tobit = Tobit {
            model: &self.model,
            outcome: &self.outcome,
            theta: &self.fit.theta,
            survey,
        };
        let moments = match method {
            "model" => Moments::Model,
            "sample" => Moments::Sample,
            _ => return Err(crate::Error::unknown(method)),
        };
        Ok(Tested::single(
            tobit.hausman(&other.sample, &other.fit, moments)?,
            tobit.hausman_draws(other.fit.estimator, moments, bootstrap)?,
        ))
    }

    fn correlations(&self, survey: &Survey) -> Result<Vec<f64>> {
        let dependence = moments::dependence(&self.model, &self.outcome, &self.fit.theta, survey)?;
        Ok(vec![dependence.correlation])
    }

    fn draw(&self, noise: &mut Noise) -> Result<Outcomes> {
        Ok(vec![("y", self.model.draw(&self.fit.theta, noise))])
    }
}
