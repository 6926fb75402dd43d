//! The normal selection model, in two steps or by maximum likelihood.

use super::Fit;
use crate::inference::bootstrap::Bootstrap;
use crate::inference::covariance::{Covariance, Kind};
use crate::inference::estimates::Estimates;
use crate::inference::moments::{Battery, MomentTest};
use crate::inference::request::{Request, Tested};
use crate::inference::selection_moments::{self, Variance};
use crate::inference::selection_survey::{self, Normality};
use crate::inference::{clustered, weights};
use crate::model::contract::{Data, Options, Outcomes, Setting, take};
use crate::model::likelihood::index_of;
use crate::model::limits::{Limits, Outcome};
use crate::model::noise::Noise;
use crate::model::report::{Names, Report};
use crate::model::rho_search::{self, Peaks};
use crate::model::selection::{Sample, Selection, select};
use crate::model::survey::Survey;
use crate::model::two_step::{Stacked, TwoStep};
use crate::numeric::newton::{Objective, Optimum};
use crate::numeric::panel::Panel;
use crate::numeric::precision::Precision;
use crate::{Error, Matrix, Result};

pub struct HeckmanFit {
    model: Selection,
    selected: Outcome,
    y: Panel,
    probit: Optimum,
    /// Maximum likelihood can exist where this does not.
    two_step: Result<TwoStep>,
    maximum: Option<Peaks>,
    report: Report,
}

impl HeckmanFit {
    pub fn new(mut data: Data, options: &Options) -> Result<Self> {
        let selected = take(&mut data.extras, "selected")?;
        let selected = Outcome::of(selected, &Limits::constant(0.0, 0.0));
        let y = selected.weights_on(1.0, &data.y);
        let z = take(&mut data.others, "selection")?;
        let model = Selection::new(data.x, z, &selected, data.weights)?;
        let probit = model.probit.fit(&selected);
        let probit = probit.map_err(|error| error.in_equation("selection"))?;
        let sample = Sample {
            model: &model,
            selected: &selected,
            y: &y,
        };
        let two_step = TwoStep::fit(&sample, &probit.theta);
        let maximum = (options.text("method") == Some("ml"))
            .then(|| sample.maximum_likelihood(&probit.theta, options.number("start_rho")))
            .transpose()?;
        let report = match &maximum {
            Some(fit) => model.report(&fit.optimum.theta),
            None => two_step.as_ref().map_err(Error::clone)?.report(&model),
        };
        Ok(Self {
            model,
            selected,
            y,
            probit,
            two_step,
            maximum,
            report,
        })
    }

    fn sample(&self) -> Sample<'_> {
        Sample {
            model: &self.model,
            selected: &self.selected,
            y: &self.y,
        }
    }

    /// On the two-step conditions, like the other tests.
    fn test_weights(&self, sampling: &Panel, survey: &Survey) -> Result<Tested> {
        let (stacked, theta) = (Stacked(self.sample()), self.two_step.clone()?.stacked());
        let jacobian = |triangle| stacked.jacobian(triangle);
        let statistic = weights::statistic((&stacked, &theta), jacobian, sampling, survey);
        Ok(Tested::single(statistic, Vec::new()))
    }

    fn two_step_covariance(&self, how: &Covariance) -> Result<Matrix> {
        let (sample, fit) = (self.sample(), self.two_step.clone()?);
        match how.kind {
            Kind::Information => {
                selection_moments::covariance(&sample, &fit, &self.probit.at.information)
            }
            Kind::OuterProduct => Err(Error::NotApplicable(
                "cov_type=\"opg\" needs a likelihood, which the two-step estimator lacks. Use \
                 method=\"ml\", or cov_type=\"robust\"."
                    .into(),
            )),
            _ => {
                let (stacked, theta) = (Stacked(sample), fit.stacked());
                let jacobian = stacked.jacobian(stacked.evaluate(&theta).information);
                let bread = selection_moments::invert_jacobian(jacobian)?;
                Ok(how.sandwich(&stacked, &theta, &bread))
            }
        }
    }
}

impl Fit for HeckmanFit {
    fn names(&self) -> Names {
        self.report.names.clone()
    }

    fn estimates(&self, how: &Covariance) -> Result<Estimates> {
        let covariance = match &self.maximum {
            Some(fit) if rho_search::is_at_boundary(&fit.optimum.theta) => {
                return Ok(Estimates::without_errors(self.report.clone()));
            }
            Some(Peaks { optimum, .. }) => {
                how.of_maximum(&self.sample(), &optimum.theta, &optimum.at.information)?
            }
            None => self.two_step_covariance(how)?,
        };
        Ok(Estimates::new(self.report.clone(), &covariance))
    }

    fn loglik(&self) -> Option<f64> {
        Some(self.maximum.as_ref()?.optimum.at.value)
    }

    fn number(&self, name: &str) -> Option<f64> {
        let (maximum, two_step) = (self.maximum.as_ref(), self.two_step.as_ref().ok());
        match name {
            "two_step_rho" => Some(two_step?.rho()),
            "mills_r_squared" => Some(two_step?.mills_r_squared),
            _ => maximum?.number(name),
        }
    }

    fn array(&self, name: &str) -> Option<Vec<f64>> {
        self.maximum.as_ref()?.array(name)
    }

    /// "normality" is the test of both errors; "selection.reset" and the like test the probit.
    fn test(&self, requests: &[Request], survey: &Survey, bootstrap: &Bootstrap) -> Result<Tested> {
        if let Some(sampling) = weights::requested(requests) {
            return self.test_weights(sampling, survey);
        }
        let (mut variances, mut tests) = (Vec::new(), Vec::new());
        let (mut places, mut probit_places) = (Vec::new(), Vec::new());
        for (place, request) in requests.iter().enumerate() {
            if let Some(name) = request.name.strip_prefix("selection.") {
                tests.push(MomentTest::named(name, request)?);
                probit_places.push(place);
            } else {
                variances.push(match request.method.as_str() {
                    "gmm" => Variance::Gmm,
                    "pseudo_score" => Variance::PseudoScore,
                    "robust" => clustered::check_count(survey, 2).map(|()| Variance::Robust)?,
                    method => return Err(Error::unknown(method)),
                });
                places.push(place);
            }
        }
        let fit = self.two_step.clone()?;
        let battery = Battery::surveyed(&self.model.probit, &tests, survey)?;
        let mut normality = Normality::new(&self.model, survey, &variances, Precision::Full);
        let mut workspace = battery.workspace(Precision::Full);
        let mut statistics = normality.evaluate(&self.sample(), &fit).to_vec();
        statistics.extend(battery.evaluate(&self.selected, &self.probit.theta, &mut workspace));
        battery.check_clusters(&workspace)?;
        // With rho out of range there is no law to draw from.
        let draws = if fit.rho().abs() < 1.0 {
            bootstrap.selection_survey_tests(&self.sample(), &fit, &variances, &battery)?
        } else {
            Vec::new()
        };
        let tested = Tested {
            statistics,
            used: [vec![vec![0, 1]; variances.len()], workspace.used].concat(),
            draws,
        };
        Ok(tested.reordered(&[places, probit_places].concat()))
    }

    fn correlations(&self, survey: &Survey) -> Result<Vec<f64>> {
        let [shared, own] =
            selection_survey::dependence(&self.sample(), &self.two_step.clone()?, survey)?;
        Ok(vec![own.correlation, shared.correlation])
    }

    fn draw(&self, noise: &mut Noise) -> Result<Outcomes> {
        let (x, z) = (&self.model.x.q, &self.model.probit.x.q);
        let (beta, gamma, sigma, rho) = match (&self.maximum, &self.two_step) {
            (Some(fit), _) => {
                let (beta, rest) = fit.optimum.theta.as_slice().split_at(x.width());
                (
                    beta,
                    &rest[1..],
                    rest[0].exp(),
                    rho_search::rho(&fit.optimum.theta),
                )
            }
            (None, Ok(fit)) => (
                fit.beta.as_slice(),
                fit.gamma.as_slice(),
                fit.sigma,
                fit.rho(),
            ),
            (None, Err(error)) => return Err(error.clone()),
        };
        let (mut latent, mut index) = (index_of(x, beta), index_of(z, gamma));
        let (own, shared) = (noise.errors(x.rows()), noise.errors(x.rows()));
        for row in 0..x.rows() {
            let error = shared[row] * rho + own[row] * (1.0 - rho * rho).sqrt();
            latent.values_mut()[row] += sigma * noise.spread(row) * error;
            index.values_mut()[row] += shared[row];
        }
        Ok(select(latent.unpadded(), index.unpadded()))
    }

    fn options_for_tests(&self, options: Options) -> Options {
        options.with("method", Setting::Text("twostep".into()))
    }
}
