//! A test as it is asked for, and as it comes back.

use super::verdict::Statistic;
use crate::Result;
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

    /// Runs the requests in the groups that `group` sorts them into, and sets the results side by
    /// side.
    pub fn in_groups<K: PartialEq>(
        requests: &[Request],
        group: impl Fn(&Request) -> K,
        run: impl Fn(K, &[Request]) -> Result<Self>,
    ) -> Result<Self> {
        let (mut parts, mut places) = (Vec::new(), Vec::new());
        for (first, request) in requests.iter().enumerate() {
            if places.contains(&first) {
                continue;
            }
            let members: Vec<usize> = (first..requests.len())
                .filter(|&j| group(&requests[j]) == group(request))
                .collect();
            if members.len() == requests.len() {
                return run(group(request), requests);
            }
            let own: Vec<Request> = members.iter().map(|&j| requests[j].clone()).collect();
            parts.push(run(group(request), &own)?);
            places.extend(members);
        }
        let reps = parts
            .iter()
            .map(|part| part.draws.len() / part.statistics.len())
            .max();
        let mut draws = Vec::new();
        for (row, part) in
            (0..reps.unwrap_or(0)).flat_map(|row| parts.iter().map(move |part| (row, part)))
        {
            let width = part.statistics.len();
            draws.extend(
                (row * width..)
                    .take(width)
                    .map(|cell| part.draws.get(cell).unwrap_or(&f64::NAN)),
            );
        }
        let joined = Self {
            statistics: parts
                .iter()
                .flat_map(|part| part.statistics.clone())
                .collect(),
            used: parts.iter().flat_map(|part| part.used.clone()).collect(),
            draws,
        };
        Ok(joined.reordered(&places))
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
