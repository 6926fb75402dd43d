use numpy::{IntoPyArray, PyReadonlyArray2};
use pyo3::prelude::*;
use tobitkit_core::inference::residuals;
use tobitkit_core::inference::verdict::Statistic;
use tobitkit_core::model::response::{Indices, Response};
use tobitkit_core::numeric::panel::Panel;
use tobitkit_core::numeric::{normal, panel, truncated, vector};
use tobitkit_core::{Matrix, Vector};

use tobitkit_core::numeric::basis::Basis;

use crate::convert::{Array, Column, Floats, Tested, Verdicts, limits, unknown};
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
    Tested::single(Statistic::chi_squared(statistic, df), Vec::new()).out(py)
}

#[pyfunction]
pub fn wald_test<'py>(
    py: Python<'py>,
    contrast: Vec<f64>,
    covariance: PyReadonlyArray2<f64>,
) -> Verdicts<'py> {
    let (size, covariance) = (contrast.len(), covariance.as_array());
    let covariance = Matrix::from_fn(size, size, |i, j| covariance[(i, j)]);
    Tested::single(
        Statistic::wald(&Vector::from_vec(contrast), &covariance),
        Vec::new(),
    )
    .out(py)
}

#[pyfunction]
pub fn residual_distribution<'py>(
    py: Python<'py>,
    values: Floats,
    sides: Floats,
    weights: Floats,
) -> PyResult<[Array<'py>; 2]> {
    let (values, sides, weights) = (values.as_slice()?, sides.as_slice()?, weights.as_slice()?);
    let (points, shares) = py.detach(|| residuals::distribution(values, sides, weights));
    Ok([points.into_pyarray(py), shares.into_pyarray(py)])
}

/// `columns` are the mean, log sigma, the selection index, and the two limits.
#[pyfunction]
pub fn respond<'py>(
    py: Python<'py>,
    name: &str,
    rows: usize,
    columns: [Column; 5],
    tau: f64,
) -> PyResult<[Array<'py>; 5]> {
    let response = match name {
        "latent" => Response::Latent,
        "median" => Response::Median,
        "between" => Response::Between,
        "truncated_mean" => Response::TruncatedMean,
        "censored_mean" => Response::CensoredMean,
        "lognormal_mean" => Response::LognormalMean,
        "selection" => Response::Selection,
        "mills" => Response::Mills,
        "selected_mean" => Response::SelectedMean,
        "selected_or_zero" => Response::SelectedOrZero,
        "two_part_truncated" => Response::TwoPartTruncated,
        "two_part_lognormal" => Response::TwoPartLognormal,
        _ => return Err(unknown(name)),
    };
    let sources = crate::convert::sources(&columns)?;
    let values = py.detach(|| {
        let [mean, log_sigma, selection] =
            [0, 1, 2].map(|j| Panel::from_sources(rows, &sources[j..=j]));
        Indices {
            mean,
            log_sigma,
            selection,
            tau,
            limits: limits(rows, [sources[3], sources[4]]),
        }
        .respond(response)
    });
    Ok(values.map(|column| column.into_pyarray(py)))
}
