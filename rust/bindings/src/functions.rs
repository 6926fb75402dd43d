use std::collections::BTreeMap;

use numpy::IntoPyArray;
use pyo3::prelude::*;
use tobitkit_core::inference::request::Tested;
use tobitkit_core::inference::residuals;
use tobitkit_core::inference::turnbull;
use tobitkit_core::inference::verdict::Statistic;
use tobitkit_core::model::heckprobit;
use tobitkit_core::model::law::Family;
use tobitkit_core::model::response::{Indices, Response};
use tobitkit_core::numeric::panel::{Panel, Source};
use tobitkit_core::numeric::{memory, normal, panel, truncated, vector};

use tobitkit_core::numeric::basis::Basis;

use crate::convert::{
    Array, Column, Floats, Settings, Verdicts, limits, options, unknown, verdicts_out,
};
use crate::job::Job;

/// The instruction set in use, and all that the processor has.
#[pyfunction]
pub fn instruction_sets() -> (&'static str, Vec<&'static str>) {
    (
        vector::level().name(),
        vector::available()
            .into_iter()
            .map(vector::Level::name)
            .collect(),
    )
}

/// The columns that do not depend on earlier ones.
#[pyfunction]
pub fn independent_columns(
    py: Python<'_>,
    rows: usize,
    columns: Vec<Column>,
) -> PyResult<Vec<usize>> {
    let sources = crate::convert::sources(&columns)?;
    let basis = || {
        Basis::new(
            Panel::from_sources(rows, &sources),
            &Panel::constant(rows, 1.0),
        )
    };
    Ok(Job::INLINE.run(py, basis)?.kept)
}

#[pyfunction]
pub fn largest(values: Floats) -> PyResult<f64> {
    Ok(panel::largest(values.as_slice()?))
}

#[pyfunction]
pub fn normal_tails<'py>(py: Python<'py>, values: Floats) -> Array<'py> {
    values
        .as_array()
        .map(|&x| {
            if x.is_nan() {
                x
            } else {
                normal::scalar::tail(x)
            }
        })
        .into_pyarray(py)
}

#[pyfunction]
pub fn normal_quantile(upper_tail: f64) -> f64 {
    normal::scalar::upper_quantile(upper_tail)
}

#[pyfunction]
pub fn special_functions(cuts: Vec<f64>, scalar: bool) -> Vec<Vec<f64>> {
    truncated::tabulate(&cuts, scalar)
}

#[pyfunction]
pub fn chi_squared_test(py: Python<'_>, statistic: f64, df: usize) -> Verdicts<'_> {
    verdicts_out(
        py,
        &Tested::single(Statistic::chi_squared(statistic, df), Vec::new()),
    )
}

#[pyfunction]
pub fn residual_distribution<'py>(
    py: Python<'py>,
    values: Floats,
    sides: Floats,
    weights: Floats,
) -> PyResult<[Array<'py>; 2]> {
    let (values, sides, weights) = (values.as_slice()?, sides.as_slice()?, weights.as_slice()?);
    let (points, shares) = Job::INLINE.run(py, || {
        memory::require(16 * values.len());
        Ok(residuals::distribution(values, sides, weights))
    })?;
    Ok([points.into_pyarray(py), shares.into_pyarray(py)])
}

/// A prediction, and its derivatives in the inputs.
#[pyfunction]
pub fn respond<'py>(
    py: Python<'py>,
    name: &str,
    rows: usize,
    inputs: BTreeMap<String, Column>,
    given: Settings,
) -> PyResult<(Array<'py>, BTreeMap<&'static str, Array<'py>>)> {
    if matches!(name, "both" | "log_both" | "given_selection") {
        return respond_with_rho(py, name, rows, &inputs);
    }
    let response = match name {
        "latent" => Response::Latent,
        "median" => Response::Median,
        "between" => Response::Between,
        "truncated_mean" => Response::TruncatedMean,
        "censored_mean" => Response::CensoredMean,
        "lognormal_mean" => Response::LognormalMean,
        "selection" => Response::Selection,
        "log_between" => Response::LogBetween,
        "chance" => Response::Chance,
        "truncated_median" => Response::TruncatedMedian,
        "two_part_truncated_median" => Response::TwoPartMedian,
        "two_part_lognormal_median" => Response::LognormalMedian,
        "mills" => Response::Mills,
        "selected_mean" => Response::SelectedMean,
        "selected_or_zero" => Response::SelectedOrZero,
        "two_part_truncated" => Response::TwoPartTruncated,
        "two_part_lognormal" => Response::TwoPartLognormal,
        _ => return Err(unknown(name)),
    };
    let input = |name, absent| {
        inputs
            .get(name)
            .map_or(Ok(Source::Constant(absent)), Column::source)
    };
    let indices = [
        input("outcome", 0.0)?,
        input("scale", 0.0)?,
        input("selection", 0.0)?,
    ];
    let bounds = [
        input("left", f64::NEG_INFINITY)?,
        input("right", f64::INFINITY)?,
    ];
    let scalar = |name| match input(name, 0.0)? {
        Source::Constant(value) => Ok(value),
        _ => Err(unknown("a scalar by row")),
    };
    let options = options(given);
    let family = Job::INLINE.run(py, || Family::of(&options))?;
    let shapes = family.shape_names().iter().map(|name| scalar(name));
    let (shapes, tau) = (shapes.collect::<PyResult<Vec<_>>>()?, scalar("mills")?);
    let log = options.text("transform") == Some("log");
    let columns = Job::INLINE.run(py, || {
        let [mean, log_sigma, selection] =
            indices.map(|source| Panel::from_sources(rows, &[source]));
        Indices {
            mean,
            log_sigma,
            selection,
            tau,
            limits: limits(rows, bounds),
        }
        .respond_under(response, (family, &shapes), log)
    })?;
    let mut columns = columns.into_iter().map(|column| column.into_pyarray(py));
    let value = columns.next().expect("the prediction comes first");
    let names = [
        &["outcome", "scale", "selection", "mills"],
        family.shape_names(),
    ]
    .concat();
    Ok((value, names.into_iter().zip(columns).collect()))
}

/// Likewise for the quantities of two binary outcomes whose errors are correlated.
fn respond_with_rho<'py>(
    py: Python<'py>,
    name: &str,
    rows: usize,
    inputs: &BTreeMap<String, Column>,
) -> PyResult<(Array<'py>, BTreeMap<&'static str, Array<'py>>)> {
    const NAMES: [&str; 3] = ["outcome", "selection", "rho"];
    let [outcome, selection, rho] =
        NAMES.map(|name| inputs.get(name).ok_or_else(|| unknown(name))?.source());
    let (indices, Source::Constant(rho)) = ([outcome?, selection?], rho?) else {
        return Err(unknown("a scalar by row"));
    };
    let [value, slopes @ ..] = Job::INLINE.run(py, || {
        let [outcome, selection] = indices.map(|source| Panel::from_sources(rows, &[source]));
        heckprobit::respond(name, &outcome, &selection, rho)
    })?;
    let slopes = slopes.map(|column| column.into_pyarray(py));
    Ok((
        value.into_pyarray(py),
        NAMES.into_iter().zip(slopes).collect(),
    ))
}

#[pyfunction]
pub fn band_distribution<'py>(
    py: Python<'py>,
    lower: Floats,
    upper: Floats,
    weights: Floats,
) -> PyResult<[Array<'py>; 2]> {
    let (lower, upper, weights) = (lower.as_slice()?, upper.as_slice()?, weights.as_slice()?);
    let (points, shares) = py.detach(|| turnbull::distribution(lower, upper, weights));
    Ok([points.into_pyarray(py), shares.into_pyarray(py)])
}
