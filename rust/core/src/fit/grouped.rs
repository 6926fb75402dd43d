//! A Tobit or probit with random intercepts.

use super::Fit;
use super::censored::CensoredFit;
use crate::Result;
use crate::inference::bootstrap::Bootstrap;
use crate::inference::covariance::{Covariance, Kind, invert};
use crate::inference::estimates::Estimates;
use crate::inference::request::{Request, Tested};
use crate::model::censored::Censored;
use crate::model::clusters::Clusters;
use crate::model::contract::{Data, Options, Outcomes, take};
use crate::model::grouped::{Grouped, Settled};
use crate::model::limits::Outcome;
use crate::model::noise::Noise;
use crate::model::report::Names;
use crate::model::survey::Survey;
use crate::numeric::newton::Optimum;
use crate::numeric::panel::Panel;

pub struct GroupedFit {
    model: Grouped,
    settled: Settled,
    outcome: Outcome,
    codes: Panel,
}

impl GroupedFit {
    pub fn new(mut data: Data, options: &Options, binary: bool) -> Result<Self> {
        let codes = take(&mut data.extras, "group")?;
        let rows = if binary {
            Censored::probit(data.x, None, data.weights)?
        } else {
            Censored::tobit(data.x, None, data.limits, data.weights)?
        };
        let outcome = Outcome::of(data.y, &rows.limits);
        let sampling_weights = options.whole("sampling_weights") == Some(1);
        let model = Grouped::new(rows, &outcome, codes.unpadded(), sampling_weights)?;
        let settled = model.fit(options.whole("points").map(|points| points as usize))?;
        Ok(Self {
            model,
            settled,
            outcome,
            codes,
        })
    }
}

impl Fit for GroupedFit {
    fn names(&self) -> Names {
        self.model.report(&self.settled.fit.theta).names
    }

    /// Clusters must be made of whole groups. A sigma_u of zero is held there.
    fn estimates(&self, how: &Covariance) -> Result<Estimates> {
        let Optimum { theta, at, .. } = &self.settled.fit;
        let free = theta.len() - usize::from(theta[self.model.omega()] == 0.0);
        let information = at.information.view((0, 0), (free, free)).into_owned();
        let covariance = if matches!(how.kind, Kind::Information) {
            invert(&information)?
        } else {
            let scores = self.model.scores(theta, &self.settled.rule, free);
            how.of_maximum(&scores, theta, &information)?
        };
        let covariance = covariance.resize(theta.len(), theta.len(), 0.0);
        Ok(Estimates::new(self.model.report(theta), &covariance))
    }

    fn loglik(&self) -> Option<f64> {
        Some(self.settled.fit.at.value)
    }

    fn number(&self, name: &str) -> Option<f64> {
        match name {
            "points" => Some(self.settled.rule.points as f64),
            "shift" => Some(self.settled.shift),
            "pooled_loglik" => Some(self.model.pooled.at.value),
            _ => None,
        }
    }

    /// Those of the pooled fit, whose clusters are the groups unless there are others.
    fn test(&self, requests: &[Request], survey: &Survey, bootstrap: &Bootstrap) -> Result<Tested> {
        let pooled = CensoredFit {
            model: self.model.rows.clone(),
            outcome: self.outcome.clone(),
            fit: self.model.pooled.clone(),
        };
        let labels: Vec<i64> = self
            .codes
            .unpadded()
            .iter()
            .map(|&code| code as i64)
            .collect();
        let mut survey = survey.clone();
        survey
            .clusters
            .get_or_insert_with(|| Clusters::new(&labels));
        pooled.test(requests, &survey, bootstrap)
    }

    fn draw(&self, noise: &mut Noise) -> Result<Outcomes> {
        let (latent, rows) = (
            self.model.draw(&self.settled.fit.theta, noise),
            &self.model.rows,
        );
        let outcome = Outcome::of(latent, &rows.limits);
        Ok(vec![("y", outcome.recorded(rows.binary))])
    }
}
