use pyo3::prelude::*;
use tobitkit_core::Result;
use tobitkit_core::inference::bootstrap::Bootstrap;
use tobitkit_core::inference::estimates;
use tobitkit_core::inference::moments::Battery;
use tobitkit_core::inference::selection_moments::{Sums, scratch};
use tobitkit_core::model::limits::Outcome;
use tobitkit_core::model::selection::{MaximumLikelihood, Sample, Selection};
use tobitkit_core::model::two_step::TwoStep;
use tobitkit_core::numeric::newton::Optimum;
use tobitkit_core::numeric::panel::Panel;
use tobitkit_core::numeric::precision::Precision;

use crate::convert::{
    Array, Data, Table, TestSpec, Tested, Verdicts, Weighting, estimates_out, moment_tests,
    selection_variance,
};
use crate::job::Job;

#[pyclass(frozen, module = "tobitkit._core")]
pub struct SelectionFit {
    model: Selection,
    selected: Outcome,
    y: Panel,
    probit: Optimum,
    /// Maximum likelihood can exist where this does not.
    two_step: Result<TwoStep>,
    maximum: Option<MaximumLikelihood>,
}

impl SelectionFit {
    fn sample(&self) -> Sample<'_> {
        Sample {
            model: &self.model,
            selected: &self.selected,
            y: &self.y,
        }
    }
}

#[pymethods]
impl SelectionFit {
    #[new]
    fn new(py: Python<'_>, data: Data, maximum_likelihood: bool, job: Job) -> PyResult<Self> {
        let data = data.borrow()?;
        job.run(py, || {
            let (selected, y) = (Outcome::binary(data.selected), Panel::from_values(data.y));
            let model = Selection::new(data.x(), data.z(), &selected, data.weights())?;
            let (sample, probit) = (
                Sample {
                    model: &model,
                    selected: &selected,
                    y: &y,
                },
                model.probit.fit(&selected)?,
            );
            let two_step = TwoStep::fit(&sample, &probit.theta);
            let maximum = maximum_likelihood
                .then(|| sample.maximum_likelihood(&probit.theta))
                .transpose()?;
            Ok(Self {
                model,
                selected,
                y,
                probit,
                two_step,
                maximum,
            })
        })
    }

    #[getter]
    fn kept(&self) -> [Vec<usize>; 2] {
        [self.model.x.kept.clone(), self.model.probit.x.kept.clone()]
    }

    #[getter]
    fn loglik(&self) -> Option<f64> {
        self.maximum.as_ref().map(|fit| fit.optimum.at.value)
    }

    /// Whether rho is at the boundary, the log-likelihood at rho zero, and the lower modes.
    #[getter]
    #[allow(clippy::type_complexity)]
    fn search(&self) -> Option<(bool, f64, Vec<(f64, f64)>)> {
        self.maximum.as_ref().map(|fit| {
            (
                fit.at_boundary,
                fit.independent_loglik,
                fit.other_modes.clone(),
            )
        })
    }

    /// The two-step rho, and the R-squared of the Mills ratio on the outcome's regressors.
    #[getter]
    fn two_step(&self) -> Option<(f64, f64)> {
        self.two_step
            .as_ref()
            .ok()
            .map(|fit| (fit.rho(), fit.mills_r_squared))
    }

    fn estimates<'py>(
        &self,
        py: Python<'py>,
        weighting: Weighting,
        job: Job,
    ) -> PyResult<(Array<'py>, Table<'py>)> {
        let how = weighting.covariance()?;
        let estimates = job.run(py, || match &self.maximum {
            Some(fit) => estimates::heckman_ml(&self.sample(), fit, &how),
            None => {
                estimates::two_step(&self.sample(), &self.two_step.clone()?, &self.probit, &how)
            }
        });
        estimates_out(py, estimates?)
    }

    /// Normality by each method, then the tests of the probit.
    fn test<'py>(
        &self,
        py: Python<'py>,
        methods: Vec<String>,
        probit_tests: Vec<TestSpec>,
        reps: usize,
        seed: u64,
        job: Job,
    ) -> Verdicts<'py> {
        let variances = methods
            .iter()
            .map(|method| selection_variance(method))
            .collect::<PyResult<Vec<_>>>()?;
        let tests = moment_tests(self.y.rows(), &probit_tests)?;
        let tested = job.run(py, || {
            let (fit, battery) = (
                self.two_step.clone()?,
                Battery::new(&self.model.probit, &tests)?,
            );
            let (sums, mut workspace) = (
                Sums::new(&self.sample(), &fit, Precision::Full, &mut scratch()),
                battery.workspace(Precision::Full),
            );
            let mut statistics: Vec<_> = variances
                .iter()
                .map(|&variance| sums.normality(variance))
                .collect();
            statistics.extend(battery.evaluate(&self.selected, &self.probit.theta, &mut workspace));
            let draws = Bootstrap {
                reps,
                seed,
                top_level: true,
            }
            .selection_tests(&self.model, &fit, &variances, &battery)?;
            Ok(Tested {
                statistics,
                used: [vec![vec![0, 1]; variances.len()], workspace.used].concat(),
                draws,
            })
        });
        tested?.out(py)
    }
}
