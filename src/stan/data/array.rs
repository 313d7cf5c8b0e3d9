//! Gathers nested lists into a rectangular array, or says why they are not one.

#[derive(Debug)]
pub(super) struct Array {
    sizes: Vec<usize>,
    numbers: Vec<f64>,
}

impl Array {
    /// From numbers whose first index runs fastest, as R has them.
    pub fn by_columns(sizes: Vec<usize>, numbers: &[f64]) -> Self {
        let source = |mut place: usize| {
            let mut column = 0;
            for size in sizes.iter().rev() {
                (column, place) = (column * size + place % size, place / size);
            }
            numbers[column]
        };
        Self { numbers: (0..numbers.len()).map(source).collect(), sizes }
    }

    pub fn fitted(&self, wanted: &[usize]) -> Result<&[f64], String> {
        let fits = match self.numbers.len() {
            // Nothing shows the sizes inside an empty list.
            0 => wanted.starts_with(&self.sizes) || (self.sizes == [0] && wanted.contains(&0)),
            // R does not tell a scalar from a vector of one.
            1 => wanted.iter().all(|&size| size == 1),
            _ => wanted == self.sizes,
        };
        if fits {
            return Ok(&self.numbers);
        }
        Err(match self.sizes[..] {
            [] => "a single number".to_owned(),
            [0] => "an empty list".to_owned(),
            [len] => values(len),
            _ => self.sizes.iter().map(usize::to_string).collect::<Vec<_>>().join(" x ") + " values",
        })
    }
}

/// Is told the parts of one value in the order of the text.
#[derive(Default)]
pub(super) struct Builder {
    /// The length of the first list at each depth, once it has closed.
    sizes: Vec<Option<usize>>,
    numbers: Vec<f64>,
    /// How many items each open list has so far.
    path: Vec<usize>,
    flaw: Option<String>,
}

impl Builder {
    pub fn open_list(&mut self) {
        self.count_item();
        if self.path.len() == self.sizes.len() {
            if !self.numbers.is_empty() {
                self.note(|path| format!("a list at {} among numbers", subscript(path)));
            }
            self.sizes.push(None);
        }
        self.path.push(0);
    }

    pub fn close_list(&mut self) {
        let Some(len) = self.path.pop() else { return };
        let first_len = *self.sizes[self.path.len()].get_or_insert(len);
        if len != first_len {
            self.note(|path| {
                let (first, this) = (subscript(&vec![1; path.len()]), subscript(path));
                format!("rows of different lengths: {first} has {} and {this} has {len}", values(first_len))
            });
        }
    }

    pub fn number(&mut self, number: f64) {
        self.count_item();
        if self.path.len() < self.sizes.len() {
            self.note(|path| format!("a single number at {} among lists", subscript(path)));
        }
        self.numbers.push(number);
    }

    /// An item that is neither a number nor a list.
    pub fn other(&mut self, describe: impl FnOnce() -> String) {
        self.count_item();
        self.note(|path| match path {
            [] => describe(),
            _ => format!("{} at {}", describe(), subscript(path)),
        });
    }

    pub fn finish(self) -> Result<Array, String> {
        match self.flaw {
            Some(flaw) => Err(flaw),
            None => Ok(Array { sizes: self.sizes.into_iter().flatten().collect(), numbers: self.numbers }),
        }
    }

    fn count_item(&mut self) {
        if let Some(count) = self.path.last_mut() {
            *count += 1;
        }
    }

    fn note(&mut self, flaw: impl FnOnce(&[usize]) -> String) {
        self.flaw.get_or_insert_with(|| flaw(&self.path));
    }
}

fn values(count: usize) -> String {
    format!("{count} value{}", if count == 1 { "" } else { "s" })
}

fn subscript(path: &[usize]) -> String {
    format!("[{}]", path.iter().map(usize::to_string).collect::<Vec<_>>().join(","))
}
