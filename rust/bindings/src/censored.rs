use pyo3::prelude::*;
use tobitkit_core::inference::bootstrap::Bootstrap;
use tobitkit_core::inference::estimates;
use tobitkit_core::inference::moments::Battery;
use tobitkit_core::model::censored::{Censored, Scale};
use tobitkit_core::model::limits::Outcome;
use tobitkit_core::numeric::newton::Optimum;
use tobitkit_core::numeric::precision::Precision;
use tobitkit_core::robust::hausman::Tobit;

use crate::convert::{
    Array, Data, Table, TestSpec, Tested, Verdicts, Weighting, estimates_out, moment_tests,
};
use crate::job::Job;
use crate::robust::{RobustFit, hausman_moments};

/// A Tobit or a probit.
#[pyclass(frozen, module = "tobitkit._core")]
pub struct CensoredFit {
    model: Censored,
    outcome: Outcome,
    fit: Optimum,
}

#[pymethods]
impl CensoredFit {
    #[new]
    fn new(py: Python<'_>, data: Data, binary: bool, job: Job) -> PyResult<Self> {
        let data = data.borrow()?;
        job.run(py, || {
            let model = if binary {
                Censored::probit(data.x(), data.scale(), data.weights())?
            } else {
                Censored::tobit(data.x(), data.scale(), data.limits(), data.weights())?
            };
            let outcome = Outcome::censor(data.y, &model.limits);
            Ok(Self {
                fit: model.fit(&outcome)?,
                model,
                outcome,
            })
        })
    }

    #[getter]
    fn kept(&self) -> Vec<Vec<usize>> {
        match &self.model.scale {
            Scale::Varying(v) => vec![self.model.x.kept.clone(), v.kept.clone()],
            _ => vec![self.model.x.kept.clone()],
        }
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
            job.run(py, || {
                estimates::censored(&self.model, &self.outcome, &self.fit, &how)
            })?,
        )
    }

    fn null_loglik(&self, py: Python<'_>, job: Job) -> PyResult<Option<f64>> {
        let nested = self.model.x.spans_constant()
            && !matches!(&self.model.scale, Scale::Varying(v) if !self.model.binary && !v.spans_constant());
        job.run(py, || {
            nested
                .then(|| self.model.null_loglik(&self.outcome))
                .transpose()
        })
    }

    fn test<'py>(
        &self,
        py: Python<'py>,
        tests: Vec<TestSpec>,
        reps: usize,
        seed: u64,
        job: Job,
    ) -> Verdicts<'py> {
        let tests = moment_tests(self.model.rows(), &tests)?;
        let tested = job.run(py, || {
            let battery = Battery::new(&self.model, &tests)?;
            let mut workspace = battery.workspace(Precision::Full);
            let statistics = battery
                .evaluate(&self.outcome, &self.fit.theta, &mut workspace)
                .to_vec();
            let reps = if statistics.iter().all(|statistic| statistic.value.is_nan()) {
                0
            } else {
                reps
            };
            let draws = Bootstrap {
                reps,
                seed,
                top_level: true,
            }
            .moment_tests(&battery, &self.fit.theta)?;
            Ok(Tested {
                statistics,
                used: workspace.used,
                draws,
            })
        });
        tested?.out(py)
    }

    fn hausman<'py>(
        &self,
        py: Python<'py>,
        other: &RobustFit,
        method: &str,
        reps: usize,
        seed: u64,
        job: Job,
    ) -> Verdicts<'py> {
        let (tobit, moments) = (
            Tobit {
                model: &self.model,
                outcome: &self.outcome,
                theta: &self.fit.theta,
            },
            hausman_moments(method)?,
        );
        let tested = job.run(py, || {
            let statistic = tobit.hausman(&other.sample, &other.fit, moments)?;
            let bootstrap = Bootstrap {
                reps,
                seed,
                top_level: true,
            };
            Ok(Tested::single(
                statistic,
                tobit.hausman_draws(other.fit.estimator, moments, &bootstrap)?,
            ))
        });
        tested?.out(py)
    }
}
