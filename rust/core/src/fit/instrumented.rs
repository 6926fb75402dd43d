//! A Tobit or probit with endogenous regressors, by maximum likelihood or in two steps.

use super::Fit;
use crate::inference::covariance::Covariance;
use crate::inference::estimates::Estimates;
use crate::inference::instruments::{self, ReducedForm};
use crate::inference::verdict::Statistic;
use crate::model::censored::Scale;
use crate::model::contract::{Data, Options, take};
use crate::model::instrumented::Instrumented;
use crate::model::limits::{Limits, Outcome};
use crate::model::report::{Names, Report};
use crate::numeric::newton::Optimum;
use crate::{Error, Result, Vector};

pub struct InstrumentedFit {
    model: Instrumented,
    /// What sets each endogenous regressor's parameters apart: ".name", or nothing for the only one.
    suffixes: Vec<String>,
    second: Optimum,
    maximum: Option<Optimum>,
    theta: Vector,
}

impl InstrumentedFit {
    /// The options "endogenous.0" and on are positions in `x`, and "name.0" and on their names.
    pub fn new(mut data: Data, options: &Options, binary: bool) -> Result<Self> {
        let position = |j| Some(options.whole(&format!("endogenous.{j}"))? as usize);
        let endogenous: Vec<usize> = (0..).map_while(position).collect();
        let suffix = |j| match options.text(&format!("name.{j}")) {
            Some(name) if endogenous.len() > 1 => format!(".{name}"),
            _ => String::new(),
        };
        let (scale, limits) = if binary {
            (Scale::Unit, Limits::constant(0.0, 0.0))
        } else {
            (Scale::Constant, data.limits)
        };
        let columns = (data.x, take(&mut data.others, "instruments")?);
        let outcome = Outcome::of(data.y, &limits);
        let model = Instrumented::new(columns, &endogenous, scale, outcome, data.weights)?;
        let second = model.second_stage()?;
        let (maximum, theta) = if options.text("method") == Some("twostep") {
            (None, model.two_step(&second.theta))
        } else {
            let fit = model.maximum(&second.theta)?;
            (Some(fit.clone()), fit.theta)
        };
        Ok(Self {
            suffixes: (0..endogenous.len()).map(suffix).collect(),
            model,
            second,
            maximum,
            theta,
        })
    }

    fn report(&self) -> Report {
        self.model.report(&self.theta, &self.suffixes)
    }
}

impl Fit for InstrumentedFit {
    fn names(&self) -> Names {
        self.report().names
    }

    fn estimates(&self, how: &Covariance) -> Result<Estimates> {
        let covariance = match &self.maximum {
            Some(fit) => instruments::maximum_covariance(&self.model, fit, how)?,
            None => instruments::two_step_covariance(&self.model, &self.theta, how)?,
        };
        Ok(Estimates::new(self.report(), &covariance))
    }

    fn loglik(&self) -> Option<f64> {
        self.maximum.as_ref().map(|fit| fit.at.value)
    }

    fn array(&self, name: &str) -> Option<Vec<f64>> {
        (name == "standardized_errors").then(|| self.model.expected_errors(&self.theta))
    }

    /// A test is its statistic and degrees of freedom, and that of the instruments' strength has F
    /// after them. "conf_set" takes an equation and a level, and gives the ends of its intervals.
    fn infer(&self, name: &str, arguments: &[f64], how: &Covariance) -> Result<Vec<f64>> {
        let (model, second) = (&self.model, &self.second.theta);
        let form = || ReducedForm::new(model, second, how);
        let pair = |Statistic { value, df }| vec![value, df as f64];
        Ok(match (name, arguments) {
            ("exogeneity", []) => pair(instruments::exogeneity(model, &self.second, how)?),
            ("anderson_rubin", []) => pair(form()?.anderson_rubin()),
            ("overidentification", []) => pair(form()?.overidentification(model, second)?),
            ("weak_instruments", []) => {
                let (f, statistic) = instruments::strength(model, &model.two_step(second), how)?;
                [pair(statistic), vec![f]].concat()
            }
            ("conf_set", &[equation, level]) => {
                let pieces = form()?.confidence_set(model, equation as usize, level)?;
                pieces.into_iter().flat_map(<[f64; 2]>::from).collect()
            }
            _ => return Err(Error::unknown(name)),
        })
    }
}
