//! Any `Model` at its maximum.

use super::Fit;
use crate::inference::bootstrap::Bootstrap;
use crate::inference::covariance::Covariance;
use crate::inference::estimates::Estimates;
use crate::inference::request::{Request, Tested};
use crate::inference::score::{self, Curve};
use crate::inference::{residuals, weights};
use crate::model::contract::{Data, Model, Options, Outcomes};
use crate::model::noise::Noise;
use crate::model::report::Names;
use crate::model::support::Part;
use crate::model::survey::Survey;
use crate::numeric::newton::Optimum;
use crate::{Error, Result};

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

fn fit_of(part: &Part) -> Result<Box<dyn Fit>> {
    super::fit(part.model, part.data.clone(), &part.options)
}

/// The parts are independent, so each has draws of its own.
fn test_parts(
    parts: &[Part],
    requests: &[Request],
    survey: &Survey,
    bootstrap: &Bootstrap,
) -> Result<Tested> {
    let part_of = |request: &Request| {
        let role = request.name.split_once('.').map_or("", |(role, _)| role);
        parts.iter().position(|part| part.role == role)
    };
    Tested::in_groups(requests, part_of, |place, requests| {
        let place = place.ok_or_else(|| Error::unknown(&requests[0].name))?;
        let part = &parts[place];
        let within = |request: &Request| Request {
            name: request.name.rsplit('.').next().unwrap_or_default().into(),
            method: request.method.clone(),
            variables: request
                .variables
                .as_ref()
                .map(|all| all.on_rows(&part.rows)),
        };
        let seed = bootstrap.seed ^ (place as u64).rotate_right(8);
        let requests: Vec<_> = requests.iter().map(within).collect();
        fit_of(part)?.test(
            &requests,
            &survey.of_rows(&part.rows),
            &Bootstrap { seed, ..*bootstrap },
        )
    })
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

    fn test(&self, requests: &[Request], survey: &Survey, bootstrap: &Bootstrap) -> Result<Tested> {
        let fit = (&self.model, &self.fit.theta);
        if let Some(sampling) = weights::requested(requests) {
            let statistic = weights::statistic((fit.0, fit.1), |h| h, sampling, survey);
            return Ok(Tested::single(statistic, Vec::new()));
        }
        match &self.model.parts()[..] {
            [] => score::test(fit, requests, survey, bootstrap),
            parts => test_parts(parts, requests, survey, bootstrap),
        }
    }

    fn residual_curves(&self, survey: &Survey, bootstrap: &Bootstrap) -> Result<[Curve; 2]> {
        match self.model.parts().first() {
            None => score::residual_curves((&self.model, &self.fit.theta), survey, bootstrap),
            Some(part) => fit_of(part)?.residual_curves(&survey.of_rows(&part.rows), bootstrap),
        }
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
