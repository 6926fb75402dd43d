//! Any `Model` at its maximum.

use super::{Fit, lacks};
use crate::Result;
use crate::inference::bootstrap::Bootstrap;
use crate::inference::covariance::Covariance;
use crate::inference::estimates::Estimates;
use crate::inference::request::{Request, Tested};
use crate::inference::{residuals, weights};
use crate::model::contract::{Data, Model, Options, Outcomes};
use crate::model::noise::Noise;
use crate::model::report::Names;
use crate::model::survey::Survey;
use crate::numeric::newton::Optimum;

pub struct Maximum<M> {
    model: M,
    fit: Optimum,
}

impl<M: Model> Maximum<M> {
    pub fn new(data: Data, options: &Options) -> Result<Self> {
        let mut model = M::new(data, options)?;
        let fit = model.first_fit()?;
        Ok(Self { model, fit })
    }
}

impl<M: Model> Fit for Maximum<M> {
    fn names(&self) -> Names {
        self.model.report(&self.fit.theta).names
    }

    fn estimates(&self, how: &Covariance) -> Result<Estimates> {
        let Optimum { theta, at, .. } = &self.fit;
        let report = self.model.report(theta);
        if self.number("at_boundary") == Some(1.0) {
            return Ok(Estimates::without_errors(report));
        }
        let covariance = how.of_maximum(&self.model, theta, &at.information)?;
        Ok(Estimates::new(report, &covariance))
    }

    fn loglik(&self) -> Option<f64> {
        Some(self.fit.at.value)
    }

    fn null_loglik(&self) -> Result<Option<f64>> {
        self.model.null_loglik()
    }

    fn number(&self, name: &str) -> Option<f64> {
        self.model.number(&self.fit, name)
    }

    fn array(&self, name: &str) -> Option<Vec<f64>> {
        self.model.array(&self.fit, name)
    }

    fn test(&self, requests: &[Request], survey: &Survey, _: &Bootstrap) -> Result<Tested> {
        let Some(sampling) = weights::requested(requests) else {
            return lacks("such test");
        };
        let statistic = weights::statistic((&self.model, &self.fit.theta), |h| h, sampling, survey);
        Ok(Tested::single(statistic, Vec::new()))
    }

    fn correlations(&self, survey: &Survey) -> Result<Vec<f64>> {
        Ok(vec![residuals::correlation(
            &self.model,
            &self.fit.theta,
            survey,
        )?])
    }

    fn draw(&self, noise: &mut Noise) -> Result<Outcomes> {
        self.model.clone().redraw(&self.fit.theta, noise)
    }
}
