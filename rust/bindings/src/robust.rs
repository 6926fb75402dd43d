use numpy::PyArray1;
use pyo3::prelude::*;
use pyo3::types::PyDict;
use tobitkit_core::model::censored::Censored;
use tobitkit_core::model::limits::Outcome;
use tobitkit_core::numeric::basis::Basis;
use tobitkit_core::robust::hausman::{Moments, symmetry};
use tobitkit_core::robust::influence::{Norm, Rule};
use tobitkit_core::robust::{self, Details, Estimator, LeftCensored, bootstrap_spread};

use crate::convert::{Array, Data, Table, Tested, Verdicts, estimates_out, unknown};
use crate::job::Job;

/// An estimator's name, and the rule and target of its bound.
pub type EstimatorSpec = (String, String, f64);

pub fn estimator((name, rule, target): &EstimatorSpec) -> PyResult<Estimator> {
    let norm = match name.as_str() {
        "clad" => return Ok(Estimator::Clad),
        "scls" => return Ok(Estimator::Scls),
        "bi0" => Norm::Bi0,
        "bi1" => Norm::Bi1,
        "bi2" => Norm::Bi2,
        "hk" => Norm::HampelKrasker,
        "kw" => Norm::KraskerWelsch,
        _ => return Err(unknown(name)),
    };
    let rule = match rule.as_str() {
        "model_weight" => Rule::ModelWeight,
        "sample_weight" => Rule::SampleWeight,
        "efficiency" => Rule::Efficiency,
        "bound" => Rule::Bound,
        _ => return Err(unknown(rule)),
    };
    Ok(Estimator::BoundedInfluence(norm, rule(*target)))
}

pub fn hausman_moments(method: &str) -> PyResult<Moments> {
    match method {
        "model" => Ok(Moments::Model),
        "sample" => Ok(Moments::Sample),
        _ => Err(unknown(method)),
    }
}

#[pyclass(frozen, module = "tobitkit._core")]
pub struct RobustFit {
    basis: Basis,
    pub sample: LeftCensored,
    pub fit: robust::RobustFit,
    seed: u64,
}

#[pymethods]
impl RobustFit {
    #[new]
    fn new(py: Python<'_>, data: Data, spec: EstimatorSpec, seed: u64, job: Job) -> PyResult<Self> {
        let (data, estimator) = (data.borrow()?, estimator(&spec)?);
        job.run(py, || {
            let model = Censored::tobit(data.x(), None, data.limits(), data.weights())?;
            let outcome = Outcome::censor(data.y, &model.limits);
            // What leaves the Tobit's slopes undetermined does so for these estimators too.
            if let Err(error @ tobitkit_core::Error::Separation { .. }) = model.fit(&outcome) {
                return Err(error);
            }
            let sample = LeftCensored::new(&model, &outcome)?;
            Ok(Self {
                fit: estimator.fit(&sample, seed)?,
                basis: model.x,
                sample,
                seed,
            })
        })
    }

    #[getter]
    fn kept(&self) -> [Vec<usize>; 1] {
        [self.basis.kept.clone()]
    }

    #[getter]
    fn details<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyDict>> {
        let details = PyDict::new(py);
        details.set_item("identified", self.fit.influence.is_some())?;
        match &self.fit.details {
            Details::Weighted {
                weights,
                bound,
                efficiency,
                model_weight,
                ..
            } => {
                details.set_item("weights", PyArray1::from_slice(py, weights))?;
                details.set_item("bound", bound)?;
                details.set_item("efficiency", efficiency)?;
                details.set_item("model_weight", model_weight)?;
            }
            Details::Searched {
                objective,
                active,
                descents,
                hits,
            } => {
                details.set_item("objective", objective)?;
                details.set_item("n_active", active)?;
                details.set_item("descents", descents)?;
                details.set_item("hits", hits)?;
            }
        }
        Ok(details)
    }

    /// With `reps`, CLAD's covariance comes from a pairs bootstrap. Also gives the draws that
    /// worked.
    fn estimates<'py>(
        &self,
        py: Python<'py>,
        reps: usize,
        job: Job,
    ) -> PyResult<((Array<'py>, Table<'py>), usize)> {
        let (estimates, draws) = job.run(py, || {
            let spread = (reps > 0)
                .then(|| bootstrap_spread(&self.sample, &self.fit, reps, self.seed))
                .transpose()?;
            Ok((
                self.fit.estimates(&self.basis, spread.as_ref()),
                spread.map_or(0, |draws| draws.nrows()),
            ))
        })?;
        Ok((estimates_out(py, estimates)?, draws))
    }

    /// Of an SCLS fit.
    fn symmetry<'py>(&self, py: Python<'py>, against_clad: bool, job: Job) -> Verdicts<'py> {
        Tested::single(
            job.run(py, || {
                symmetry(&self.sample, &self.fit, against_clad, self.seed)
            })?,
            Vec::new(),
        )
        .out(py)
    }
}
