use pyo3::prelude::*;
use tobitkit_core::inference::estimates;
use tobitkit_core::model::censored::Censored;
use tobitkit_core::model::limits::Outcome;
use tobitkit_core::model::truncated::{Truncated, TwoPart};
use tobitkit_core::numeric::newton::Optimum;
use tobitkit_core::numeric::panel::Panel;

use crate::convert::{Array, Data, Table, Weighting, estimates_out};
use crate::job::Job;

#[pyclass(frozen, module = "tobitkit._core")]
pub struct TruncatedFit {
    model: Truncated,
    fit: Optimum,
}

#[pymethods]
impl TruncatedFit {
    #[new]
    fn new(py: Python<'_>, data: Data, job: Job) -> PyResult<Self> {
        let data = data.borrow()?;
        job.run(py, || {
            let model = Truncated::new(
                data.x(),
                Panel::from_values(data.y),
                data.limits(),
                data.weights(),
            )?;
            Ok(Self {
                fit: model.fit()?,
                model,
            })
        })
    }

    #[getter]
    fn kept(&self) -> [Vec<usize>; 1] {
        [self.model.x.kept.clone()]
    }

    #[getter]
    fn loglik(&self) -> f64 {
        self.fit.at.value
    }

    fn estimates<'py>(
        &self,
        py: Python<'py>,
        weighting: Weighting,
        job: Job,
    ) -> PyResult<(Array<'py>, Table<'py>)> {
        let how = weighting.covariance()?;
        estimates_out(
            py,
            job.run(py, || estimates::truncated(&self.model, &self.fit, &how))?,
        )
    }
}

#[pyclass(frozen, module = "tobitkit._core")]
pub struct TwoPartFit {
    model: TwoPart,
    fit: Optimum,
}

#[pymethods]
impl TwoPartFit {
    #[new]
    fn new(py: Python<'_>, data: Data, lognormal: bool, job: Job) -> PyResult<Self> {
        let data = data.borrow()?;
        job.run(py, || {
            let probit = Censored::probit(data.z(), None, data.weights())?;
            let model = TwoPart::new(
                data.x(),
                Panel::from_values(data.y),
                data.limits(),
                lognormal,
                probit,
                Outcome::binary(data.selected),
            )?;
            Ok(Self {
                fit: model.fit()?,
                model,
            })
        })
    }

    #[getter]
    fn kept(&self) -> [Vec<usize>; 2] {
        [
            self.model.amount.x.kept.clone(),
            self.model.participation.x.kept.clone(),
        ]
    }

    #[getter]
    fn loglik(&self) -> f64 {
        self.fit.at.value
    }

    fn estimates<'py>(
        &self,
        py: Python<'py>,
        weighting: Weighting,
        job: Job,
    ) -> PyResult<(Array<'py>, Table<'py>)> {
        let how = weighting.covariance()?;
        estimates_out(
            py,
            job.run(py, || estimates::two_part(&self.model, &self.fit, &how))?,
        )
    }
}
