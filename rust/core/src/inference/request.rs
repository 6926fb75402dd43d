//! A test as it is asked for, and as it comes back.

use super::verdict::Statistic;
use crate::numeric::panel::Panel;

#[derive(Clone)]
pub struct Request {
    pub name: String,
    pub method: String,
    pub variables: Option<Panel>,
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

    pub fn draws_of(&self, test: usize) -> impl Iterator<Item = f64> {
        let width = self.statistics.len();
        self.draws.iter().skip(test).step_by(width).copied()
    }

    /// Moves test j to `places[j]`.
    pub fn reordered(self, places: &[usize]) -> Self {
        let mut order: Vec<usize> = (0..places.len()).collect();
        order.sort_by_key(|&j| places[j]);
        let rows = self.draws.chunks_exact(places.len().max(1));
        Self {
            statistics: order.iter().map(|&j| self.statistics[j]).collect(),
            used: order.iter().map(|&j| self.used[j].clone()).collect(),
            draws: rows.flat_map(|row| order.iter().map(|&j| row[j])).collect(),
        }
    }
}
