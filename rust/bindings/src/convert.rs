//! Arguments as Python passes them, and results as it takes them.

use numpy::{IntoPyArray, PyArray1, PyArray2, PyArrayMethods, PyReadonlyArray1};
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;
use pyo3::types::PyDict;
use tobitkit_core::Matrix;
use tobitkit_core::inference::covariance::{Covariance, Kind};
use tobitkit_core::inference::estimates::Estimates;
use tobitkit_core::inference::moments::{Form, Hypothesis, MomentTest};
use tobitkit_core::inference::selection_moments::Variance;
use tobitkit_core::inference::verdict::{Statistic, joint_pvalue};
use tobitkit_core::model::limits::{Limit, Limits};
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
    Ok(Panel::from_sources(rows, &sources(columns)?))
}

pub fn limits(rows: usize, bounds: [Source; 2]) -> Limits {
    let [left, right] = bounds.map(|source| match source {
        Source::Constant(value) => Limit::Constant(value),
        _ => Limit::PerRow(Panel::from_sources(rows, &[source])),
    });
    Limits { left, right }
}

/// The arrays of a fit. `second` holds the regressors of the scale or of selection.
#[derive(FromPyObject)]
pub struct Data<'py> {
    x: Vec<Column<'py>>,
    second: Option<Vec<Column<'py>>>,
    y: Floats<'py>,
    selected: Option<Floats<'py>>,
    left: Column<'py>,
    right: Column<'py>,
    weights: Column<'py>,
}

/// The same, borrowed so that it can be copied once the GIL is released.
pub struct Borrowing<'a> {
    x: Vec<Source<'a>>,
    second: Option<Vec<Source<'a>>>,
    pub y: &'a [f64],
    pub selected: &'a [f64],
    limits: [Source<'a>; 2],
    weights: Source<'a>,
}

impl Data<'_> {
    pub fn borrow(&self) -> PyResult<Borrowing<'_>> {
        Ok(Borrowing {
            x: sources(&self.x)?,
            second: self.second.as_deref().map(sources).transpose()?,
            y: self.y.as_slice()?,
            selected: self
                .selected
                .as_ref()
                .map_or(Ok(&[][..]), |selected| selected.as_slice())?,
            limits: [self.left.source()?, self.right.source()?],
            weights: self.weights.source()?,
        })
    }
}

impl Borrowing<'_> {
    pub fn x(&self) -> Panel {
        Panel::from_sources(self.y.len(), &self.x)
    }

    pub fn scale(&self) -> Option<Panel> {
        self.second.as_ref().map(|_| self.z())
    }

    pub fn z(&self) -> Panel {
        Panel::from_sources(self.y.len(), self.second.as_deref().unwrap_or_default())
    }

    pub fn limits(&self) -> Limits {
        limits(self.y.len(), self.limits)
    }

    pub fn weights(&self) -> Panel {
        Panel::from_sources(self.y.len(), &[self.weights])
    }
}

#[derive(FromPyObject)]
pub struct Weighting<'py> {
    cov_type: String,
    groups: Option<PyReadonlyArray1<'py, i64>>,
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
            small_sample: self.small_sample,
        })
    }
}

/// A test's name, its method and its variables.
pub type TestSpec<'py> = (String, String, Option<Vec<Column<'py>>>);

pub fn moment_test(rows: usize, (name, method, variables): &TestSpec) -> PyResult<MomentTest> {
    let hypothesis = match name.as_str() {
        "normality" => Hypothesis::Normality,
        "skewness" => Hypothesis::Skewness,
        "kurtosis" => Hypothesis::Kurtosis,
        "reset" => Hypothesis::Reset,
        "omitted" => Hypothesis::Omitted,
        "heteroskedasticity" => Hypothesis::Heteroskedasticity,
        "ruud" => Hypothesis::Ruud,
        "nelson" => Hypothesis::Nelson,
        "lin_schmidt" => Hypothesis::LinSchmidt,
        "deaton_irish" => Hypothesis::DeatonIrish,
        _ => return Err(unknown(name)),
    };
    let form = match method.as_str() {
        "expected" => Form::Expected,
        "opg" => Form::Opg,
        "ad" => Form::Ad,
        "hessian" => Form::Hessian,
        "hessian_exp" => Form::HessianExp,
        _ => return Err(unknown(method)),
    };
    Ok(MomentTest {
        hypothesis,
        form,
        variables: variables
            .as_deref()
            .map(|columns| panel(rows, columns))
            .transpose()?,
    })
}

pub fn moment_tests(rows: usize, specs: &[TestSpec]) -> PyResult<Vec<MomentTest>> {
    specs.iter().map(|spec| moment_test(rows, spec)).collect()
}

pub fn selection_variance(method: &str) -> PyResult<Variance> {
    match method {
        "gmm" => Ok(Variance::Gmm),
        "pseudo_score" => Ok(Variance::PseudoScore),
        _ => Err(unknown(method)),
    }
}

pub fn table(py: Python<'_>, cells: Vec<f64>, width: usize) -> PyResult<Table<'_>> {
    let rows = cells.len() / width.max(1);
    cells.into_pyarray(py).reshape([rows, width])
}

pub fn matrix_out<'py>(py: Python<'py>, matrix: &Matrix) -> PyResult<Table<'py>> {
    table(py, matrix.transpose().as_slice().to_vec(), matrix.ncols())
}

pub fn estimates_out(py: Python<'_>, estimates: Estimates) -> PyResult<(Array<'_>, Table<'_>)> {
    Ok((
        PyArray1::from_slice(py, estimates.params.as_slice()),
        matrix_out(py, &estimates.cov)?,
    ))
}

/// Statistics, with a row of `draws` a replication.
pub struct Tested {
    pub statistics: Vec<Statistic>,
    /// For each test, which of its variables or moments counted.
    pub used: Vec<Vec<usize>>,
    pub draws: Vec<f64>,
}

impl Tested {
    pub fn single(statistic: Statistic, draws: Vec<f64>) -> Self {
        Self {
            statistics: vec![statistic],
            used: vec![Vec::new()],
            draws,
        }
    }

    /// A verdict for each test, and the p-value of all together.
    pub fn out(self, py: Python<'_>) -> PyResult<(Vec<Bound<'_, PyDict>>, f64)> {
        let width = self.statistics.len();
        let verdict = |(j, statistic): (usize, &Statistic)| {
            let draws = || self.draws.iter().skip(j).step_by(width).copied();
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
            verdict.set_item("used", &self.used[j])?;
            verdict.set_item(
                "draws",
                PyArray1::from_iter(py, draws().filter(|draw| !draw.is_nan())),
            )?;
            Ok(verdict)
        };
        let verdicts = self
            .statistics
            .iter()
            .enumerate()
            .map(verdict)
            .collect::<PyResult<_>>()?;
        let joint = match &self.statistics[..] {
            [only] => only.bootstrap_pvalue(self.draws.iter().copied()),
            all => joint_pvalue(all, &self.draws),
        };
        Ok((verdicts, joint))
    }
}

pub type Verdicts<'py> = PyResult<(Vec<Bound<'py, PyDict>>, f64)>;
