//! Which blocks a set of tests needs.

use std::ops::Range;

use crate::inference::clustered::check_count;
use crate::inference::request::{Request, Tested};
use crate::model::contract::Model;
use crate::model::likelihood::Layout;
use crate::model::support::{Equation, Support, smooth_orders};
use crate::model::survey::Survey;
use crate::numeric::basis::Basis;
use crate::numeric::panel::Panel;
use crate::numeric::products::add_dots;
use crate::{Error, Result, Vector};

pub(super) enum Regressors {
    Constant,
    /// Those of one of the model's indices.
    Index(usize),
    Own(Panel),
    /// The square and cube of an index, centred by these means of its regressors if there are any.
    Powers(usize, Vec<f64>),
    /// Columns times an index: dividing by sigma is all that a binary model's scale does.
    TimesIndex(usize, Panel),
}

pub(super) struct Block {
    /// The score of an index or, after those, a Legendre polynomial.
    pub moment: usize,
    pub regressors: Regressors,
    /// Its place among the columns of all blocks.
    pub columns: Range<usize>,
}

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Form {
    Expected,
    Opg,
    Robust,
}

pub(super) struct Planned {
    pub form: Form,
    /// The columns of the scores, then the tested ones.
    pub picked: Vec<usize>,
    /// Which of the given variables each tested column stands for.
    pub variables: Vec<usize>,
}

pub(super) struct Plan<'a, M> {
    pub model: &'a M,
    pub layout: Layout<'a>,
    pub survey: &'a Survey,
    pub support: Support<M>,
    pub blocks: Vec<Block>,
    /// The blocks whose expected products are needed, the later one first.
    pub pairs: Vec<(usize, usize)>,
    pub tests: Vec<Planned>,
    /// How many Legendre polynomials are in use.
    pub orders: usize,
}

fn means(x: &Panel, weights: &Panel) -> Vec<f64> {
    let (mut sums, total) = (vec![0.0; x.width()], weights.values().iter().sum::<f64>());
    (0..x.chunks()).for_each(|chunk| add_dots(x.chunk(chunk), weights.part(chunk), &mut sums));
    sums.iter().map(|sum| sum / total).collect()
}

impl<'a, M: Model> Plan<'a, M> {
    pub fn new(
        model: &'a M,
        theta: &Vector,
        requests: &[Request],
        survey: &'a Survey,
    ) -> Result<Self> {
        let mut plan = Self {
            model,
            layout: Layout::of(model),
            survey,
            support: model.support(theta)?,
            blocks: Vec::new(),
            pairs: Vec::new(),
            tests: Vec::new(),
            orders: 0,
        };
        for index in 0..plan.indices() {
            plan.push(index, Regressors::Index(index));
        }
        requests.iter().try_for_each(|request| plan.add(request))?;
        Ok(plan)
    }

    pub fn indices(&self) -> usize {
        self.layout.blocks.len()
    }

    pub fn columns(&self) -> usize {
        self.blocks.last().map_or(0, |block| block.columns.end)
    }

    /// Whether the rows' observed products are needed.
    pub fn observes(&self) -> bool {
        !self.survey.is_plain() || self.tests.iter().any(|test| test.form != Form::Expected)
    }

    pub fn check_clusters(&self, tested: &Tested) -> Result<()> {
        let tests = self.tests.iter().zip(&tested.used);
        let mut robust = tests.filter(|(test, _)| test.form == Form::Robust);
        robust.try_for_each(|(_, used)| check_count(self.survey, used.len()))
    }

    fn push(&mut self, moment: usize, regressors: Regressors) {
        let width = match &regressors {
            Regressors::Constant => 1,
            Regressors::Index(index) => self.layout.blocks[*index].1.map_or(1, Panel::width),
            Regressors::Own(panel) | Regressors::TimesIndex(_, panel) => panel.width(),
            Regressors::Powers(..) => 2,
        };
        let columns = self.columns()..self.columns() + width;
        self.blocks.push(Block {
            moment,
            regressors,
            columns,
        });
    }

    fn add(&mut self, request: &Request) -> Result<()> {
        let (role, name) = request.name.split_once('.').unwrap_or(("", &request.name));
        let equations = self.model.equations();
        let equation = equations.iter().find(|equation| equation.role == role);
        let equation = *equation.ok_or_else(|| Error::unknown(&request.name))?;
        let (first_block, first_column) = (self.blocks.len(), self.columns());
        let variables = self.add_blocks(name, equation, request.variables.as_ref())?;
        let form = self.form(&request.method)?;
        if form != Form::Opg && !matches!(self.support, Support::Unknown) {
            let all: Vec<usize> = (0..self.indices())
                .chain(first_block..self.blocks.len())
                .collect();
            for (place, &later) in all.iter().enumerate() {
                let new = all[..=place].iter().map(|&earlier| (later, earlier));
                let new: Vec<_> = new.filter(|pair| !self.pairs.contains(pair)).collect();
                self.pairs.extend(new);
            }
        }
        let picked = (0..self.layout.size)
            .chain(first_column..self.columns())
            .collect();
        self.tests.push(Planned {
            form,
            picked,
            variables,
        });
        Ok(())
    }

    fn form(&self, method: &str) -> Result<Form> {
        match method {
            "expected" if matches!(self.support, Support::Unknown) => Err(Error::NotApplicable(
                "The expected form needs every outcome that each row could have had, and this fit \
                 does not know them. Use method=\"robust\"."
                    .into(),
            )),
            "expected" => Ok(Form::Expected),
            "opg" if self.survey.is_plain() => Ok(Form::Opg),
            "opg" | "robust" => Ok(Form::Robust),
            _ => Err(Error::unknown(method)),
        }
    }

    /// Adds a test's blocks, and returns which variables or moments its columns stand for.
    fn add_blocks(
        &mut self,
        name: &str,
        equation: Equation,
        given: Option<&Panel>,
    ) -> Result<Vec<usize>> {
        let (weights, mean) = (self.model.weights(), equation.mean);
        let constant = Panel::constant(weights.rows(), 1.0);
        let of = |index: usize| self.layout.blocks[index].1.unwrap_or(&constant);
        match (name, given, self.model.family()) {
            ("distribution", _, Some(family)) => {
                self.orders = smooth_orders(family);
                for order in 0..self.orders {
                    self.push(self.indices() + order, Regressors::Constant);
                }
                Ok((0..self.orders).collect())
            }
            ("reset", ..) => {
                // Centring changes no statistic when the model has a constant, and keeps digits.
                let has_constant = Basis::beyond(of(mean), &constant, weights)?.1.is_empty();
                let means = has_constant.then(|| means(of(mean), weights));
                self.push(mean, Regressors::Powers(mean, means.unwrap_or_default()));
                Ok(vec![0, 1])
            }
            ("omitted", Some(extra), _) => {
                let (new, kept) = Basis::beyond(of(mean), extra, weights)?;
                self.push(mean, Regressors::Own(new));
                Ok(kept)
            }
            ("heteroskedasticity", ..) => {
                let (centred, varying) =
                    Basis::beyond(&constant, given.unwrap_or(of(mean)), weights)?;
                let Some(scale) = equation.scale else {
                    self.push(mean, Regressors::TimesIndex(mean, centred));
                    return Ok(varying);
                };
                let (new, kept) = Basis::beyond(of(scale), &centred, weights)?;
                self.push(scale, Regressors::Own(new));
                Ok(kept.iter().map(|&j| varying[j]).collect())
            }
            _ => Err(Error::unknown(name)),
        }
    }
}
