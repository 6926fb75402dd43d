use std::collections::BTreeMap;

use numpy::PyArray1;
use pyo3::exceptions::PyAttributeError;
use pyo3::prelude::*;
use tobitkit_core::model::contract::{Options, Setting};
use tobitkit_core::numeric::panel::Panel;
use tobitkit_core::numeric::random::Stream;
use tobitkit_core::numeric::shocks::Shock;
use tobitkit_core::simulation::design::{self, Process};
use tobitkit_core::simulation::papers::{Contamination, Observation, Paper, Regressors};
use tobitkit_core::simulation::study::{Recipe, Study, Test};

use crate::convert::{
    Array, Column, Data, Floats, Sampling, Settings, Table, TestSpec, Weighting, matrix_out,
    options, panel, request, table, unknown,
};
use crate::job::{Job, guarded};

fn law(name: &str) -> PyResult<Shock> {
    match name {
        "normal" => Ok(Shock::Normal),
        "t1" => Ok(Shock::Cauchy),
        "t5" => Ok(Shock::Student(5)),
        "chi2_1" => Ok(Shock::ChiSquared(1)),
        "chi2_5" => Ok(Shock::ChiSquared(5)),
        "mixture" => Ok(Shock::Mixture),
        _ => Err(unknown(name)),
    }
}

/// An estimator's name, and the rule and target of its bound.
type EstimatorSpec = (String, String, f64);

#[derive(FromPyObject)]
pub struct Plan<'py> {
    /// A test, the exponents of its variables, and the estimator that a Hausman test compares.
    #[allow(clippy::type_complexity)]
    tests: Vec<(TestSpec<'py>, Option<Vec<Vec<i32>>>, Option<EstimatorSpec>)>,
    estimators: Vec<EstimatorSpec>,
    parameters: usize,
    /// For the estimators' standard errors.
    weighting: Weighting<'py>,
    bootstrap: usize,
    warp: bool,
    seed: u64,
}

#[pyclass(frozen, module = "tobitkit._core")]
pub struct Design(design::Design);

impl Design {
    fn of(paper: Paper) -> Self {
        Self(design::Design::paper(paper))
    }

    fn paper(&self) -> PyResult<&Paper> {
        match &self.0.process {
            Process::Paper(paper) => Ok(paper),
            Process::Fitted { .. } => {
                Err(PyAttributeError::new_err("only a paper's design has this"))
            }
        }
    }

    /// `None` for the design's own model.
    fn recipe(&self, (name, rule, target): &EstimatorSpec) -> Option<Recipe> {
        let text = |text: &String| Setting::Text(text.clone());
        match name.as_str() {
            _ if name == self.0.options.text("method").unwrap_or("ml") => None,
            "ml" | "twostep" => Some((
                self.0.model.clone(),
                self.0.options.clone().with("method", text(name)),
            )),
            "clad" | "scls" => Some((name.clone(), Options::default())),
            _ => {
                let options = Options::default()
                    .with("estimator", text(name))
                    .with("rule", text(rule))
                    .with("target", Setting::Number(*target));
                Some(("bounded_influence".into(), options))
            }
        }
    }
}

#[pymethods]
impl Design {
    /// `held` are regressors to keep, with their constant, in place of drawing them anew.
    #[staticmethod]
    #[pyo3(signature = (rows, errors, held=None))]
    fn drukker(rows: usize, errors: &str, held: Option<Vec<Column>>) -> PyResult<Self> {
        let mut paper = Paper::drukker(rows, law(errors)?);
        if let Some(columns) = held {
            paper.regressors = Regressors::Fixed(panel(rows, &columns)?.to_matrix());
        }
        Ok(Self::of(paper))
    }

    #[staticmethod]
    fn holden(rows: usize, constant: f64, steepness: f64, left: Option<f64>, seed: u64) -> Self {
        Self::of(Paper::holden(rows, constant, steepness, left, seed))
    }

    #[staticmethod]
    fn pfaffermayr(rows: usize, rho: f64, process: usize, experiment: usize, seed: u64) -> Self {
        Self::of(Paper::pfaffermayr(rows, rho, process, experiment, seed))
    }

    #[staticmethod]
    fn peracchi(rows: usize, altered: usize, leverage: bool) -> Self {
        let kind = if leverage {
            Contamination::Leverage
        } else {
            Contamination::Vertical
        };
        Self::of(Paper::peracchi(rows, kind(altered)))
    }

    #[staticmethod]
    fn fitted(
        py: Python<'_>,
        model: &str,
        data: Data,
        given: Settings,
        errors: Option<&str>,
        spread: Option<Floats>,
        dependence: (Sampling, Option<f64>),
    ) -> PyResult<Self> {
        let (data, shock) = (data.borrow()?, errors.map(law).transpose()?);
        let (recipe, spread) = (
            (model, options(given)),
            spread.map(|factors| factors.as_array().to_vec()),
        );
        let dependence = (dependence.0.survey()?, dependence.1);
        Job::INLINE
            .run(py, || {
                design::Design::fitted(recipe, data.copy(), shock, spread, dependence)
            })
            .map(Self)
    }

    #[getter]
    fn slopes(&self) -> PyResult<Vec<f64>> {
        Ok(self.paper()?.slopes.as_slice().to_vec())
    }

    /// Of the errors within clusters; empty without any.
    #[getter]
    fn correlations(&self) -> Vec<f64> {
        self.0.correlations.clone()
    }

    /// Each row's sigma.
    #[getter]
    fn sigma<'py>(&self, py: Python<'py>) -> PyResult<Array<'py>> {
        Ok(PyArray1::from_slice(py, self.paper()?.sigma.as_slice()))
    }

    /// The regressors and the slopes of the selection equation.
    #[getter]
    fn selection<'py>(&self, py: Python<'py>) -> PyResult<Option<(Table<'py>, Vec<f64>)>> {
        let Observation::Selected(equation) = &self.paper()?.observation else {
            return Ok(None);
        };
        Ok(Some((
            matrix_out(py, &equation.z)?,
            equation.slopes.as_slice().to_vec(),
        )))
    }

    /// The regressors by role, and the outcomes by name, of one replication.
    #[allow(clippy::type_complexity)]
    fn draw<'py>(
        &self,
        py: Python<'py>,
        seed: u64,
        index: u64,
    ) -> PyResult<(BTreeMap<String, Table<'py>>, BTreeMap<String, Array<'py>>)> {
        let mut data = Job::INLINE.run(py, || self.0.draw(&mut Stream::new(seed, index)))?;
        data.others.insert("outcome".into(), data.x);
        data.extras.insert("y".into(), data.y);
        let matrix = |(role, x): (String, Panel)| {
            Ok((role, matrix_out(py, &guarded(|| Ok(x.to_matrix()))?)?))
        };
        let array = |(name, y): (String, Panel)| (name, PyArray1::from_slice(py, y.unpadded()));
        Ok((
            data.others
                .into_iter()
                .map(matrix)
                .collect::<PyResult<_>>()?,
            data.extras.into_iter().map(array).collect(),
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
            let request = request(self.0.rows(), spec)?;
            Ok(match other.as_ref().and_then(|other| self.recipe(other)) {
                Some(other) => Test::Hausman(other, request.method),
                None if request.name == "symmetry" => {
                    Test::Other(("scls".into(), Options::default()), request)
                }
                None => Test::Own(request, exponents.clone()),
            })
        };
        let study = Study {
            design: &self.0,
            tests: plan.tests.iter().map(test).collect::<PyResult<_>>()?,
            estimators: plan
                .estimators
                .iter()
                .map(|spec| self.recipe(spec))
                .collect(),
            parameters: plan.parameters,
            covariance: plan.weighting.covariance()?,
            bootstrap: plan.bootstrap,
            warp: plan.warp,
            seed: plan.seed,
        };
        let (cells, interruption) = job.run_until_stopped(py, || Ok(study.run(first..stop)))?;
        Ok((table(py, cells?, study.width())?, interruption))
    }
}
