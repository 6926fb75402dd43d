//! A process that generates data, and the model that a study fits to them.

use super::papers::Paper;
use crate::Result;
use crate::fit::{self, Fit};
use crate::model::contract::{Data, Options};
use crate::model::noise::Noise;
use crate::model::survey::Survey;
use crate::numeric::random::Stream;
use crate::numeric::shocks::Shock;

pub enum Process {
    Paper(Paper),
    /// Any fit that can draw, on its own regressors.
    Fitted {
        data: Data,
        fit: Box<dyn Fit>,
        shock: Option<Shock>,
        spread: Option<Vec<f64>>,
    },
}

pub struct Design {
    pub process: Process,
    pub model: String,
    pub options: Options,
    /// Which the study's fits and tests allow for.
    pub survey: Survey,
    /// Of the errors, within its clusters.
    pub correlations: Vec<f64>,
}

impl Design {
    pub fn paper(paper: Paper) -> Self {
        Self {
            model: paper.model().into(),
            options: paper.options(),
            process: Process::Paper(paper),
            survey: Survey::default(),
            correlations: Vec::new(),
        }
    }

    /// `shock` and `spread` are those of `Noise`. With no `correlation`, the fit estimates it.
    pub fn fitted(
        (model, options): (&str, Options),
        data: Data,
        shock: Option<Shock>,
        spread: Option<Vec<f64>>,
        (survey, correlation): (Survey, Option<f64>),
    ) -> Result<Self> {
        let fit = fit::fit(model, data.clone(), &options)?;
        let correlations = match correlation {
            None if survey.clusters.is_some() => fit.correlations(&survey)?,
            given => given.into_iter().collect(),
        };
        Ok(Self {
            survey,
            correlations,
            model: model.into(),
            options: fit.options_for_tests(options),
            process: Process::Fitted {
                data,
                fit,
                shock,
                spread,
            },
        })
    }

    pub fn rows(&self) -> usize {
        match &self.process {
            Process::Paper(paper) => paper.rows(),
            Process::Fitted { data, .. } => data.y.rows(),
        }
    }

    pub fn draw(&self, stream: &mut Stream) -> Result<Data> {
        match &self.process {
            Process::Paper(paper) => Ok(paper.draw(stream)),
            Process::Fitted {
                data,
                fit,
                shock,
                spread,
            } => {
                let mut data = data.clone();
                let mut noise = Noise::altered(stream, *shock, spread.as_deref())
                    .within(self.survey.clusters.as_ref(), &self.correlations);
                data.set_outcomes(fit.draw(&mut noise)?);
                Ok(data)
            }
        }
    }
}
