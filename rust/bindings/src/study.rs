use numpy::PyArray1;
use pyo3::prelude::*;
use tobitkit_core::Vector;
use tobitkit_core::numeric::random::Stream;
use tobitkit_core::simulation::designs::{
    self, Contamination, Observation, Regressors, SelectionEquation,
};
use tobitkit_core::simulation::laws::Law;
use tobitkit_core::simulation::study::{Estimator, Study, Test};

use crate::convert::{
    Array, Column, Table, TestSpec, limits, matrix_out, moment_test, panel, selection_variance,
    table, unknown,
};
use crate::job::Job;
use crate::robust::{EstimatorSpec, estimator, hausman_moments};

fn law(name: &str) -> PyResult<Law> {
    match name {
        "normal" => Ok(Law::Normal),
        "t1" => Ok(Law::Cauchy),
        "t5" => Ok(Law::Student(5)),
        "chi2_1" => Ok(Law::ChiSquared(1)),
        "chi2_5" => Ok(Law::ChiSquared(5)),
        "mixture" => Ok(Law::Mixture),
        _ => Err(unknown(name)),
    }
}

/// A fitted model as a design. `second` holds the regressors of the scale or of selection.
#[derive(FromPyObject)]
pub struct Fitted<'py> {
    family: String,
    x: Vec<Column<'py>>,
    slopes: Vec<f64>,
    sigma: Vec<f64>,
    second: Option<Vec<Column<'py>>>,
    selection_slopes: Vec<f64>,
    rho: f64,
    left: Column<'py>,
    right: Column<'py>,
}

#[derive(FromPyObject)]
pub struct Plan<'py> {
    /// A test, the exponents of its variables, and the estimator that a Hausman test compares.
    #[allow(clippy::type_complexity)]
    tests: Vec<(TestSpec<'py>, Option<Vec<Vec<i32>>>, Option<EstimatorSpec>)>,
    estimators: Vec<EstimatorSpec>,
    parameters: usize,
    bootstrap: usize,
    seed: u64,
}

#[pyclass(frozen, module = "tobitkit._core")]
pub struct Design(designs::Design);

#[pymethods]
impl Design {
    #[staticmethod]
    fn drukker(rows: usize, errors: &str) -> PyResult<Self> {
        Ok(Self(designs::Design::drukker(rows, law(errors)?)))
    }

    #[staticmethod]
    fn holden(rows: usize, constant: f64, steepness: f64, left: Option<f64>, seed: u64) -> Self {
        Self(designs::Design::holden(
            rows, constant, steepness, left, seed,
        ))
    }

    #[staticmethod]
    fn pfaffermayr(rows: usize, rho: f64, process: usize, experiment: usize, seed: u64) -> Self {
        Self(designs::Design::pfaffermayr(
            rows, rho, process, experiment, seed,
        ))
    }

    #[staticmethod]
    fn peracchi(rows: usize, altered: usize, leverage: bool) -> Self {
        let kind = if leverage {
            Contamination::Leverage
        } else {
            Contamination::Vertical
        };
        Self(designs::Design::peracchi(rows, kind(altered)))
    }

    #[staticmethod]
    fn fitted(fit: Fitted, errors: &str) -> PyResult<Self> {
        let (rows, errors) = (fit.sigma.len(), law(errors)?);
        let second = fit
            .second
            .as_deref()
            .map(|columns| panel(rows, columns))
            .transpose()?
            .map(|panel| panel.to_matrix());
        let observation = match (fit.family.as_str(), second) {
            ("tobit", scale) => Observation::Censored(
                limits(rows, [fit.left.source()?, fit.right.source()?]),
                scale,
            ),
            ("probit", scale) => Observation::Binary(scale),
            ("heckman", Some(z)) => Observation::Selected(SelectionEquation {
                z,
                slopes: Vector::from_vec(fit.selection_slopes),
                rho: fit.rho,
                errors,
                spreads: [(); 2].map(|()| Vector::repeat(rows, 1.0)),
            }),
            (name, _) => return Err(unknown(name)),
        };
        Ok(Self(designs::Design {
            regressors: Regressors::Fixed(panel(rows, &fit.x)?.to_matrix()),
            slopes: Vector::from_vec(fit.slopes),
            sigma: Vector::from_vec(fit.sigma),
            errors,
            observation,
            contamination: None,
        }))
    }

    #[getter]
    fn slopes(&self) -> Vec<f64> {
        self.0.slopes.as_slice().to_vec()
    }

    /// Each row's sigma.
    #[getter]
    fn sigma<'py>(&self, py: Python<'py>) -> Array<'py> {
        PyArray1::from_slice(py, self.0.sigma.as_slice())
    }

    /// The regressors and the slopes of the selection equation.
    #[getter]
    fn selection<'py>(&self, py: Python<'py>) -> PyResult<Option<(Table<'py>, Vec<f64>)>> {
        let Observation::Selected(equation) = &self.0.observation else {
            return Ok(None);
        };
        Ok(Some((
            matrix_out(py, &equation.z)?,
            equation.slopes.as_slice().to_vec(),
        )))
    }

    /// The regressors, the latent outcome and the latent selection of one replication.
    fn draw<'py>(
        &self,
        py: Python<'py>,
        seed: u64,
        index: u64,
    ) -> PyResult<(Table<'py>, Array<'py>, Option<Array<'py>>)> {
        let data = self.0.draw(&mut Stream::new(seed, index));
        let array = |values: Vector| PyArray1::from_slice(py, values.as_slice());
        Ok((
            matrix_out(py, &data.x)?,
            array(data.latent),
            data.selection.map(array),
        ))
    }

    /// The table of a range of replications, and the exception that cut it short if one did.
    fn run<'py>(
        &self,
        py: Python<'py>,
        plan: Plan,
        first: usize,
        stop: usize,
        job: Job,
    ) -> PyResult<(Table<'py>, Option<PyErr>)> {
        let test = |(spec, exponents, other): &(
            TestSpec,
            Option<Vec<Vec<i32>>>,
            Option<EstimatorSpec>,
        )| {
            Ok(match (spec.0.as_str(), spec.1.as_str(), other) {
                (_, method, Some(other)) => {
                    Test::Hausman(estimator(other)?, hausman_moments(method)?)
                }
                ("symmetry", method, _) => Test::Symmetry {
                    against_clad: method == "hausman",
                },
                (_, method @ ("gmm" | "pseudo_score"), _) => {
                    Test::Selection(selection_variance(method)?)
                }
                _ => Test::Moment(moment_test(self.0.rows(), spec)?, exponents.clone()),
            })
        };
        let estimator = |spec: &EstimatorSpec| match spec.0.as_str() {
            "ml" => Ok(Estimator::MaximumLikelihood),
            "twostep" => Ok(Estimator::TwoStep),
            _ => estimator(spec).map(Estimator::Robust),
        };
        let study = Study {
            design: &self.0,
            tests: plan.tests.iter().map(test).collect::<PyResult<_>>()?,
            estimators: plan
                .estimators
                .iter()
                .map(estimator)
                .collect::<PyResult<_>>()?,
            parameters: plan.parameters,
            bootstrap: plan.bootstrap,
            seed: plan.seed,
        };
        let (cells, interruption) = job.run_until_stopped(py, || Ok(study.run(first..stop)))?;
        Ok((table(py, cells?, study.width())?, interruption))
    }
}
