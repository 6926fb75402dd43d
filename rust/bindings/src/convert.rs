//! Arguments as Python passes them, and results as it takes them.

use std::collections::BTreeMap;

use numpy::{IntoPyArray, PyArray1, PyArray2, PyArrayMethods, PyReadonlyArray1};
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;
use pyo3::types::PyDict;
use tobitkit_core::Matrix;
use tobitkit_core::inference::covariance::{Covariance, Kind};
use tobitkit_core::inference::request::{Request, Tested};
use tobitkit_core::inference::verdict::{Statistic, joint_pvalue};
use tobitkit_core::model::clusters::Clusters;
use tobitkit_core::model::contract::{self, Options, Setting};
use tobitkit_core::model::limits::{Limit, Limits};
use tobitkit_core::model::survey::Survey;
use tobitkit_core::numeric::panel::{Panel, Source};

pub type Floats<'py> = PyReadonlyArray1<'py, f64>;
pub type Array<'py> = Bound<'py, PyArray1<f64>>;
pub type Table<'py> = Bound<'py, PyArray2<f64>>;

pub fn unknown(name: &str) -> PyErr {
    PyValueError::new_err(format!("the core does not know the option {name:?}"))
}

/// A number for every row, an array, or the rows and values of a sparse column.
pub enum Column<'py> {
    Constant(f64),
    Dense(Floats<'py>),
    Sparse(PyReadonlyArray1<'py, i64>, Floats<'py>),
}

impl<'py> FromPyObject<'_, 'py> for Column<'py> {
    type Error = PyErr;

    fn extract(object: Borrowed<'_, 'py, PyAny>) -> PyResult<Self> {
        if object.is_instance_of::<pyo3::types::PyFloat>() {
            object.extract().map(Self::Constant)
        } else if object.is_instance_of::<pyo3::types::PyTuple>() {
            object
                .extract()
                .map(|(rows, values)| Self::Sparse(rows, values))
        } else {
            Ok(Self::Dense(object.extract()?))
        }
    }
}

impl Column<'_> {
    pub fn source(&self) -> PyResult<Source<'_>> {
        Ok(match self {
            Self::Constant(value) => Source::Constant(*value),
            Self::Dense(values) => Source::Dense(values.as_slice()?),
            Self::Sparse(rows, values) => Source::Sparse(rows.as_slice()?, values.as_slice()?),
        })
    }
}

pub fn sources<'a>(columns: &'a [Column]) -> PyResult<Vec<Source<'a>>> {
    columns.iter().map(Column::source).collect()
}

pub fn panel(rows: usize, columns: &[Column]) -> PyResult<Panel> {
    let sources = sources(columns)?;
    crate::job::guarded(|| Ok(Panel::from_sources(rows, &sources)))
}

pub fn limits(rows: usize, bounds: [Source; 2]) -> Limits {
    let [left, right] = bounds.map(|source| match source {
        Source::Constant(value) => Limit::Constant(value),
        _ => Limit::PerRow(Panel::from_sources(rows, &[source])),
    });
    Limits { left, right }
}

/// The arrays of a fit, as `contract::Data` describes them.
#[derive(FromPyObject)]
pub struct Data<'py> {
    x: Vec<Column<'py>>,
    others: BTreeMap<String, Vec<Column<'py>>>,
    y: Floats<'py>,
    extras: BTreeMap<String, Floats<'py>>,
    left: Column<'py>,
    right: Column<'py>,
    weights: Column<'py>,
    picked: Option<PyReadonlyArray1<'py, i64>>,
}

type Named<'a> = Vec<(&'a String, Vec<Source<'a>>)>;

/// The same, borrowed so that it can be copied once the GIL is released.
pub struct Borrowing<'a> {
    pub x: Vec<Source<'a>>,
    others: Named<'a>,
    y: &'a [f64],
    extras: Named<'a>,
    limits: [Source<'a>; 2],
    weights: Source<'a>,
}

impl Data<'_> {
    pub fn borrow(&self) -> PyResult<Borrowing<'_>> {
        let others = self
            .others
            .iter()
            .map(|(role, columns)| Ok((role, sources(columns)?)));
        let extras = self
            .extras
            .iter()
            .map(|(name, values)| Ok((name, vec![Source::Dense(values.as_slice()?)])));
        let mut x = sources(&self.x)?;
        for source in &mut x {
            if let (Some(places), Source::Dense(values)) = (&self.picked, *source) {
                *source = Source::Picked(places.as_slice()?, values);
            }
        }
        Ok(Borrowing {
            x,
            others: others.collect::<PyResult<_>>()?,
            y: self.y.as_slice()?,
            extras: extras.collect::<PyResult<_>>()?,
            limits: [self.left.source()?, self.right.source()?],
            weights: self.weights.source()?,
        })
    }
}

impl Borrowing<'_> {
    pub fn rows(&self) -> usize {
        self.y.len()
    }

    pub fn copy(&self) -> contract::Data {
        self.copy_without(0..0)
    }

    /// Less some of the outcome's regressors.
    pub fn copy_without(&self, columns: std::ops::Range<usize>) -> contract::Data {
        let panel = |sources: &[Source]| Panel::from_sources(self.rows(), sources);
        let panels = |named: &Named| {
            named
                .iter()
                .map(|(name, sources)| (name.to_string(), panel(sources)))
                .collect()
        };
        contract::Data {
            x: panel(&[&self.x[..columns.start], &self.x[columns.end..]].concat()),
            others: panels(&self.others),
            y: Panel::from_values(self.y),
            extras: panels(&self.extras),
            limits: limits(self.rows(), self.limits),
            weights: panel(&[self.weights]),
        }
    }
}

pub struct Value(Setting);

impl<'py> FromPyObject<'_, 'py> for Value {
    type Error = PyErr;

    fn extract(object: Borrowed<'_, 'py, PyAny>) -> PyResult<Self> {
        Ok(Self(if object.is_instance_of::<pyo3::types::PyString>() {
            Setting::Text(object.extract()?)
        } else if object.is_instance_of::<pyo3::types::PyFloat>() {
            Setting::Number(object.extract()?)
        } else {
            object
                .extract()
                .map(Setting::Whole)
                .or_else(|_| object.extract().map(Setting::Number))?
        }))
    }
}

pub type Settings = BTreeMap<String, Option<Value>>;

/// Those that are None are left out.
pub fn options(given: Settings) -> Options {
    let set = given
        .into_iter()
        .filter_map(|(name, value)| Some((name, value?.0)));
    Options(set.collect())
}

#[derive(FromPyObject)]
pub struct Weighting<'py> {
    cov_type: String,
    groups: Option<PyReadonlyArray1<'py, i64>>,
    strata: Option<PyReadonlyArray1<'py, i64>>,
    sampling: bool,
    small_sample: bool,
}

impl Weighting<'_> {
    pub fn covariance(&self) -> PyResult<Covariance<'_>> {
        let kind = match (self.cov_type.as_str(), &self.groups) {
            ("oim", _) => Kind::Information,
            ("opg", _) => Kind::OuterProduct,
            ("robust", _) => Kind::Robust,
            ("cluster", Some(groups)) => Kind::Cluster(groups.as_slice()?),
            (name, _) => return Err(unknown(name)),
        };
        Ok(Covariance {
            kind,
            sampling_weights: self.sampling,
            strata: self
                .strata
                .as_ref()
                .map(|codes| codes.as_slice())
                .transpose()?,
            small_sample: self.small_sample,
        })
    }
}

/// How the rows were sampled, as far as tests and draws must know.
#[derive(FromPyObject)]
pub struct Sampling<'py> {
    groups: Option<PyReadonlyArray1<'py, i64>>,
    weighted: bool,
    informative: bool,
}

impl Sampling<'_> {
    pub fn survey(&self) -> PyResult<Survey> {
        let labels = self.groups.as_ref().map(|labels| labels.as_slice());
        Ok(Survey {
            clusters: labels.transpose()?.map(Clusters::new),
            sampling_weights: self.weighted,
            informative: self.informative,
        })
    }
}

/// A test's name, its method and its variables.
pub type TestSpec<'py> = (String, String, Option<Vec<Column<'py>>>);

pub fn request(rows: usize, (name, method, variables): &TestSpec) -> PyResult<Request> {
    let variables = variables.as_deref().map(|columns| panel(rows, columns));
    Ok(Request {
        name: name.clone(),
        method: method.clone(),
        variables: variables.transpose()?,
    })
}

pub fn table(py: Python<'_>, cells: Vec<f64>, width: usize) -> PyResult<Table<'_>> {
    let rows = cells.len() / width.max(1);
    cells.into_pyarray(py).reshape([rows, width])
}

pub fn matrix_out<'py>(py: Python<'py>, matrix: &Matrix) -> PyResult<Table<'py>> {
    table(py, matrix.transpose().as_slice().to_vec(), matrix.ncols())
}

/// A verdict for each test, and the p-value of all together.
pub fn verdicts_out<'py>(py: Python<'py>, tested: &Tested) -> Verdicts<'py> {
    let verdict = |(j, statistic): (usize, &Statistic)| {
        let draws = || tested.draws_of(j);
        let critical = if draws().all(f64::is_nan) {
            statistic.asymptotic_critical_values()
        } else {
            statistic.bootstrap_critical_values(draws())
        };
        let verdict = PyDict::new(py);
        verdict.set_item("statistic", statistic.value)?;
        verdict.set_item("df", statistic.df)?;
        verdict.set_item("asymptotic", statistic.asymptotic_pvalue())?;
        verdict.set_item("bootstrap", statistic.bootstrap_pvalue(draws()))?;
        verdict.set_item("critical", critical)?;
        verdict.set_item("used", &tested.used[j])?;
        verdict.set_item(
            "draws",
            PyArray1::from_iter(py, draws().filter(|draw| !draw.is_nan())),
        )?;
        Ok(verdict)
    };
    let verdicts = tested
        .statistics
        .iter()
        .enumerate()
        .map(verdict)
        .collect::<PyResult<_>>()?;
    let joint = match &tested.statistics[..] {
        [only] => only.bootstrap_pvalue(tested.draws.iter().copied()),
        all => joint_pvalue(all, &tested.draws),
    };
    Ok((verdicts, joint))
}

pub type Verdicts<'py> = PyResult<(Vec<Bound<'py, PyDict>>, f64)>;
