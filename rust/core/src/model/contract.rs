//! What a model is given, and what it supplies.

use std::collections::BTreeMap;

use super::law::Family;
use super::likelihood::Likelihood;
use super::limits::Limits;
use super::noise::Noise;
use super::report::Report;
use super::support::{Equation, Part, Standardized, Support};
use crate::numeric::newton::Optimum;
use crate::numeric::panel::Panel;
use crate::{Error, Result, Vector};

/// The arrays of a fit, all on the same rows.
#[derive(Clone)]
pub struct Data {
    pub x: Panel,
    /// The regressors of the further equations, by role: "scale", "selection".
    pub others: BTreeMap<String, Panel>,
    pub y: Panel,
    /// Further columns, by name: "selected".
    pub extras: BTreeMap<String, Panel>,
    pub limits: Limits,
    pub weights: Panel,
}

/// Takes an equation or a column that a model cannot do without.
pub fn take(panels: &mut BTreeMap<String, Panel>, name: &str) -> Result<Panel> {
    panels.remove(name).ok_or_else(|| Error::unknown(name))
}

/// A sample's outcomes as `Data` takes them: "y", and any of the extras.
pub type Outcomes = Vec<(&'static str, Panel)>;

impl Data {
    pub fn set_outcomes(&mut self, outcomes: Outcomes) {
        for (name, values) in outcomes {
            if name == "y" {
                self.y = values;
            } else {
                self.extras.insert(name.into(), values);
            }
        }
    }
}

#[derive(Clone, Debug, PartialEq)]
pub enum Setting {
    Text(String),
    /// Also a flag, as 0 or 1.
    Whole(u64),
    Number(f64),
}

/// A model's options, already checked against the user's call.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Options(pub BTreeMap<String, Setting>);

impl Options {
    pub fn with(mut self, name: &str, setting: Setting) -> Self {
        self.0.insert(name.into(), setting);
        self
    }

    pub fn text(&self, name: &str) -> Option<&str> {
        match self.0.get(name)? {
            Setting::Text(text) => Some(text),
            _ => None,
        }
    }

    pub fn whole(&self, name: &str) -> Option<u64> {
        match self.0.get(name)? {
            Setting::Whole(value) => Some(*value),
            _ => None,
        }
    }

    pub fn number(&self, name: &str) -> Option<f64> {
        match self.0.get(name)? {
            Setting::Number(value) => Some(*value),
            _ => self.whole(name).map(|value| value as f64),
        }
    }
}

/// A likelihood with its outcomes. It gets every covariance and, if it can draw, the bootstrap
/// and a place in studies.
pub trait Model: Likelihood + Clone + Send + 'static {
    fn new(data: Data, options: &Options) -> Result<Self>;

    /// The maximum, or the reason why there is none. A bootstrap passes the parameters that drew
    /// the sample as `start`.
    fn fit(&self, start: Option<&Vector>) -> Result<Optimum>;

    /// The fit to the user's own sample, which may keep what it finds on the way.
    fn first_fit(&mut self) -> Result<Optimum> {
        self.fit(None)
    }

    /// The parameters in the user's units.
    fn report(&self, theta: &Vector) -> Report;

    /// Replaces the outcomes with a draw at `theta`, and returns them.
    fn redraw(&mut self, _theta: &Vector, _noise: &mut Noise) -> Result<Outcomes> {
        Err(Error::NotApplicable(
            "This model does not say how its outcomes are drawn.".into(),
        ))
    }

    /// A further result by name, such as whether a parameter ran to its boundary.
    fn number(&self, _fit: &Optimum, _name: &str) -> Option<f64> {
        None
    }

    fn array(&self, _fit: &Optimum, _name: &str) -> Option<Vec<f64>> {
        None
    }

    /// The log-likelihood with a constant alone, where this model nests that one.
    fn null_loglik(&self) -> Result<Option<f64>> {
        Ok(None)
    }

    /// The equations that take the score tests.
    fn equations(&self) -> Vec<Equation> {
        let scale = (self.regressors().len() > 1).then_some(1);
        vec![Equation {
            role: "",
            mean: 0,
            scale,
        }]
    }

    /// What each row's outcome could have been, for the expected form of the tests.
    fn support(&self, _theta: &Vector) -> Result<Support<Self>> {
        Ok(Support::Unknown)
    }

    /// The law of the outcome's error, whose shapes end the parameters. A model that names one
    /// fills in `standardize`, and gets the test of that law and the plot of its residuals.
    fn family(&self) -> Option<Family> {
        None
    }

    fn standardize(&self, _theta: &Vector, _chunk: usize, _out: Standardized) {}

    /// For a model that is several of the catalogue's side by side, and is tested as those.
    fn parts(&self) -> Vec<Part> {
        Vec::new()
    }
}
