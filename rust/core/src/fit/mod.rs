//! A finished fit of any model, and the catalogue that makes one by name.

mod absorbed;
mod censored;
mod factored;
mod grouped;
mod heckman;
mod instrumented;
mod maximum;
mod robust;

use std::any::Any;

use crate::inference::bootstrap::Bootstrap;
use crate::inference::covariance::Covariance;
use crate::inference::estimates::Estimates;
use crate::inference::request::{Request, Tested};
use crate::inference::score::Curve;
use crate::model::contract::{Data, Options, Outcomes, Setting};
use crate::model::flexible::Flexible;
use crate::model::heckprobit::Heckprobit;
use crate::model::intreg::Intreg;
use crate::model::noise::Noise;
use crate::model::report::Names;
use crate::model::selection_t::SelectionT;
use crate::model::survey::Survey;
use crate::model::truncated::Truncated;
use crate::model::two_part::TwoPart;
use crate::{Error, Result};
use absorbed::AbsorbedFit;
use censored::CensoredFit;
pub use factored::{Factor, Factored};
use grouped::GroupedFit;
use heckman::HeckmanFit;
use instrumented::InstrumentedFit;
use maximum::Maximum;
use robust::Robust;

/// The catalogue: a line a model.
pub fn fit(model: &str, data: Data, options: &Options) -> Result<Box<dyn Fit>> {
    Ok(match model {
        "tobit" | "probit" if options.whole("absorb") == Some(1) => {
            Box::new(AbsorbedFit::of_extra(data, model == "probit")?)
        }
        "tobit" | "probit" if Flexible::is_needed(options) => {
            let binary = Setting::Whole((model == "probit").into());
            Box::new(Maximum::<Flexible>::new(
                data,
                &options.clone().with("binary", binary),
            )?)
        }
        "tobit" => Box::new(CensoredFit::tobit(data)?),
        "probit" => Box::new(CensoredFit::probit(data)?),
        "truncreg" => Box::new(Maximum::<Truncated>::new(data, options)?),
        "two_part" => Box::new(Maximum::<TwoPart>::new(data, options)?),
        "heckman" if options.text("errors") == Some("t") => {
            Box::new(Maximum::<SelectionT>::new(data, options)?)
        }
        "heckman" => Box::new(HeckmanFit::new(data, options)?),
        "intreg" => Box::new(Maximum::<Intreg>::new(data, options)?),
        "heckprobit" => Box::new(Maximum::<Heckprobit>::new(data, options)?),
        "ivtobit" => Box::new(InstrumentedFit::new(data, options, false)?),
        "ivprobit" => Box::new(InstrumentedFit::new(data, options, true)?),
        "panel_tobit" => Box::new(GroupedFit::new(data, options, false)?),
        "panel_probit" => Box::new(GroupedFit::new(data, options, true)?),
        "bounded_influence" | "clad" | "scls" => Box::new(Robust::new(model, data, options)?),
        _ => return Err(Error::unknown(model)),
    })
}

fn lacks<T>(what: &str) -> Result<T> {
    Err(Error::NotApplicable(format!("This fit has no {what}.")))
}

/// All that Python and the studies ask of a fit. `Maximum` answers for any `Model`; the others
/// are estimators with a tuned path or with no likelihood.
pub trait Fit: Any + Send + Sync {
    fn names(&self) -> Names;

    /// How many of the outcome's regressors have a parameter.
    fn rank(&self) -> usize {
        self.names().kept[0].1.len()
    }

    fn estimates(&self, how: &Covariance) -> Result<Estimates>;

    fn loglik(&self) -> Option<f64> {
        None
    }

    fn null_loglik(&self) -> Result<Option<f64>> {
        Ok(None)
    }

    /// A further result, by name.
    fn number(&self, _name: &str) -> Option<f64> {
        None
    }

    fn array(&self, _name: &str) -> Option<Vec<f64>> {
        None
    }

    /// A further result that depends on the choice of covariance.
    fn infer(&self, name: &str, _arguments: &[f64], _how: &Covariance) -> Result<Vec<f64>> {
        Err(Error::unknown(name))
    }

    /// The tests share one set of draws. That of "weights" is asked of the unweighted fit, with the
    /// sampling weights as its variable.
    fn test(
        &self,
        _requests: &[Request],
        _survey: &Survey,
        _bootstrap: &Bootstrap,
    ) -> Result<Tested> {
        lacks("such test")
    }

    /// The residuals' law, and their spread against the index.
    fn residual_curves(&self, _survey: &Survey, _bootstrap: &Bootstrap) -> Result<[Curve; 2]> {
        lacks("law of the residuals to draw")
    }

    /// Compares the slopes with those of a robust fit to the same sample.
    fn hausman(
        &self,
        _other: &dyn Fit,
        _method: &str,
        _survey: &Survey,
        _bootstrap: &Bootstrap,
    ) -> Result<Tested> {
        lacks("Hausman test")
    }

    /// Within the survey's clusters, of each error that `draw` takes from its noise.
    fn correlations(&self, _survey: &Survey) -> Result<Vec<f64>> {
        lacks("law to draw outcomes from")
    }

    fn draw(&self, _noise: &mut Noise) -> Result<Outcomes> {
        lacks("law to draw outcomes from")
    }

    /// The options of the cheapest fit that has this one's tests.
    fn options_for_tests(&self, options: Options) -> Options {
        options
    }
}
