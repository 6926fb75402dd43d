//! The one wrapper for a fit of any model.

use numpy::IntoPyArray;
use pyo3::prelude::*;
use pyo3::types::PyDict;
use tobitkit_core::fit::{self as core, Factor, Factored};
use tobitkit_core::inference::bootstrap::Bootstrap;
use tobitkit_core::inference::covariance::Covariance;
use tobitkit_core::inference::score::Curve;
use tobitkit_core::model::report::Names;

use crate::convert::{
    Array, Data, Sampling, Settings, Table, TestSpec, Verdicts, Weighting, matrix_out, options,
    request, verdicts_out,
};
use crate::job::Job;

#[pyclass(frozen, get_all, module = "tobitkit._core")]
pub struct Estimates {
    params: Py<PyAny>,
    cov: Py<PyAny>,
    root: Py<PyAny>,
    draws: usize,
}

#[pyclass(frozen, module = "tobitkit._core")]
pub struct Fit {
    fit: Box<dyn core::Fit>,
    names: Names,
    rows: usize,
}

fn bootstrap(reps: usize, seed: u64) -> Bootstrap {
    Bootstrap {
        reps,
        seed,
        top_level: true,
    }
}

#[pymethods]
impl Fit {
    #[new]
    fn new(py: Python<'_>, model: &str, data: Data, given: Settings, job: Job) -> PyResult<Self> {
        let (data, options) = (data.borrow()?, options(given));
        job.run(py, || {
            let factor = Factor::find(model, &options, data.rows(), &data.x);
            let quick = factor.and_then(|factor| {
                Factored::fit(model, data.copy_without(factor.columns.clone()), factor)
            });
            let fit = quick.map_or_else(|| core::fit(model, data.copy(), &options), Ok)?;
            Ok(Self {
                names: fit.names(),
                fit,
                rows: data.rows(),
            })
        })
    }

    #[getter]
    fn kept<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyDict>> {
        let kept = PyDict::new(py);
        for (role, columns) in &self.names.kept {
            kept.set_item(role, columns)?;
        }
        Ok(kept)
    }

    #[getter]
    fn scalars(&self) -> Vec<String> {
        self.names.scalars.clone()
    }

    #[getter]
    fn loglik(&self) -> Option<f64> {
        self.fit.loglik()
    }

    fn number(&self, name: &str) -> Option<f64> {
        self.fit.number(name)
    }

    fn array<'py>(&self, py: Python<'py>, name: &str) -> Option<Array<'py>> {
        Some(self.fit.array(name)?.into_pyarray(py))
    }

    fn estimates(&self, py: Python<'_>, weighting: Weighting, job: Job) -> PyResult<Estimates> {
        let how = weighting.covariance()?;
        let found = job.run(py, || self.fit.estimates(&how))?;
        let owned = |table: Table| table.into_any().unbind();
        let params = found.params.as_slice().to_vec().into_pyarray(py);
        Ok(Estimates {
            params: params.into_any().unbind(),
            cov: owned(matrix_out(py, &found.cov)?),
            root: owned(matrix_out(py, &found.root)?),
            draws: found.draws,
        })
    }

    fn design_effect(&self, py: Python<'_>, weighting: Weighting, job: Job) -> PyResult<f64> {
        let how = weighting.covariance()?;
        job.run(py, || {
            let independent = self.fit.estimates(&Covariance::INFORMATION)?;
            Ok(self.fit.estimates(&how)?.design_effect(&independent))
        })
    }

    fn correlations(&self, py: Python<'_>, sampling: Sampling, job: Job) -> PyResult<Vec<f64>> {
        let survey = sampling.survey()?;
        job.run(py, || self.fit.correlations(&survey))
    }

    fn residual_curves(
        &self,
        py: Python<'_>,
        sampling: Sampling,
        reps: usize,
        seed: u64,
        job: Job,
    ) -> PyResult<[Curve; 2]> {
        let survey = sampling.survey()?;
        job.run(py, || {
            self.fit.residual_curves(&survey, &bootstrap(reps, seed))
        })
    }

    fn infer(
        &self,
        py: Python<'_>,
        name: &str,
        arguments: Vec<f64>,
        weighting: Weighting,
        job: Job,
    ) -> PyResult<Vec<f64>> {
        let how = weighting.covariance()?;
        job.run(py, || self.fit.infer(name, &arguments, &how))
    }

    fn null_loglik(&self, py: Python<'_>, job: Job) -> PyResult<Option<f64>> {
        job.run(py, || self.fit.null_loglik())
    }

    fn test<'py>(
        &self,
        py: Python<'py>,
        tests: Vec<TestSpec>,
        sampling: Sampling,
        reps: usize,
        seed: u64,
        job: Job,
    ) -> Verdicts<'py> {
        let requests = tests.iter().map(|spec| request(self.rows, spec));
        let requests = requests.collect::<PyResult<Vec<_>>>()?;
        let survey = sampling.survey()?;
        let tested = job.run(py, || {
            self.fit.test(&requests, &survey, &bootstrap(reps, seed))
        })?;
        verdicts_out(py, &tested)
    }

    #[allow(clippy::too_many_arguments)]
    fn hausman<'py>(
        &self,
        py: Python<'py>,
        other: &Self,
        method: &str,
        sampling: Sampling,
        reps: usize,
        seed: u64,
        job: Job,
    ) -> Verdicts<'py> {
        let (survey, bootstrap) = (sampling.survey()?, bootstrap(reps, seed));
        let tested = job.run(py, || {
            self.fit.hausman(&*other.fit, method, &survey, &bootstrap)
        })?;
        verdicts_out(py, &tested)
    }
}
