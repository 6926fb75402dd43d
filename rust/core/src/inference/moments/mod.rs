//! Conditional moment tests of Tobit and probit fits.
//!
//! Every score and every tested moment is a block: one number a row times some regressors. A test
//! is its tested blocks and a form, which says how their variance is estimated. The tests of a
//! battery share their blocks and one pass over the rows.

mod outline;
mod plan;
mod rows;
mod statistic;
mod surveyed;

pub(crate) use outline::Outline;
pub use plan::Battery;
pub use statistic::Workspace;
pub use surveyed::dependence;

use super::request::Request;
use crate::numeric::panel::Panel;
use crate::{Error, Result};

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Hypothesis {
    Normality,
    Skewness,
    Kurtosis,
    Reset,
    Omitted,
    Heteroskedasticity,
    Ruud,
    Nelson,
    LinSchmidt,
    DeatonIrish,
    /// The scores times its one variable, the sampling weights, have mean zero.
    Weights,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Form {
    /// Expected products of the moments.
    Expected,
    /// Their observed products. With clusters or sampling weights it stands for `Robust`.
    Opg,
    /// Observed products of each cluster's sums, which expected products free of the scores.
    Robust,
    /// Observed products, corrected for estimation by analytic derivatives (Skeels and Vella).
    Ad,
    /// The observed Hessian without the variance function's second derivative (Chesher and Irish).
    Hessian,
    /// The observed Hessian for an exponential variance function.
    HessianExp,
}

#[derive(Clone)]
pub struct MomentTest {
    pub hypothesis: Hypothesis,
    pub form: Form,
    /// For omitted variables, and for heteroskedasticity in place of the regressors.
    pub variables: Option<Panel>,
}

impl MomentTest {
    /// `name` is the request's, less any prefix.
    pub fn named(name: &str, request: &Request) -> Result<Self> {
        let hypothesis = match name {
            "normality" => Hypothesis::Normality,
            "skewness" => Hypothesis::Skewness,
            "kurtosis" => Hypothesis::Kurtosis,
            "reset" => Hypothesis::Reset,
            "omitted" => Hypothesis::Omitted,
            "heteroskedasticity" => Hypothesis::Heteroskedasticity,
            "ruud" => Hypothesis::Ruud,
            "nelson" => Hypothesis::Nelson,
            "lin_schmidt" => Hypothesis::LinSchmidt,
            "deaton_irish" => Hypothesis::DeatonIrish,
            "weights" => Hypothesis::Weights,
            _ => return Err(Error::unknown(name)),
        };
        let form = match request.method.as_str() {
            "expected" => Form::Expected,
            "opg" => Form::Opg,
            "robust" => Form::Robust,
            "ad" => Form::Ad,
            "hessian" => Form::Hessian,
            "hessian_exp" => Form::HessianExp,
            method => return Err(Error::unknown(method)),
        };
        Ok(Self {
            hypothesis,
            form,
            variables: request.variables.clone(),
        })
    }
}

/// The number that a block takes from each row. All have mean zero under the model.
#[derive(Clone, Copy, Debug, PartialEq)]
enum Moment {
    /// E[e^k | what is known] less E[e^k], for k from 1 to 4.
    Order(usize),
    /// The probit score of being uncensored.
    Participation,
    /// The censored outcome less its mean.
    Level,
    /// The score of a chance that an uncensored outcome is recorded as censored.
    Misreporting,
}

/// What is summed over rows for a pair of blocks.
#[derive(Clone, Copy, Debug, PartialEq)]
enum Product {
    Expected,
    /// The same with the squares of the sampling weights.
    Own,
    Observed,
    /// Minus the Hessian, with log sigma linear in the variables.
    Curvature,
    /// The same without the variance function's second derivative.
    PlainCurvature,
    /// Minus the derivative of the first block's moment, in the outcome's units.
    Derivative,
}
