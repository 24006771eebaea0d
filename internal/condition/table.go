package condition

import (
	"errors"
	"maps"
	"slices"
)

// A Table says where the app's query has each segment and fact.
type Table struct {
	Dialect  Dialect
	Segments []Column

	Organization, Creator Column
	Private               string // a boolean expression
}

// These are the tests of a condition that has been fitted to a table.
type (
	// rowIn holds where some columns have the values of one of the rows. Its rows are sorted and distinct.
	rowIn struct {
		columns []Column
		rows    [][]string
	}
	isNull struct{ column Column }
)

func (rowIn) isCondition()  {}
func (isNull) isCondition() {}

var errNoDatasetColumns = errors.New("this filter depends on a dataset's organization, privacy and creator; name all three columns")

// fit returns c with tests of the table's columns in place of those of segments and facts.
// What the literals settle, and what no row could match, is folded away.
func (t Table) fit(c Condition) Condition {
	switch c := c.(type) {
	case all:
		return And(each(c, t.fit)...)
	case anyOf:
		return Or(each(c, t.fit)...)
	case not:
		return Not(t.fit(c.test))
	case startsWith:
		return t.fitPrefixes(c.prefixes.list)
	case factIn:
		rows := make([][]string, len(c.values))
		for i := range c.values {
			rows[i] = c.values[i : i+1]
		}
		return t.fitRows([]Column{t.column(c.fact)}, rows)
	case factIsEmpty:
		column := t.column(c.fact)
		empty := t.fitRows([]Column{column}, [][]string{{""}})
		if column.Type == Literal {
			return empty
		}
		return Or(isNull{column}, empty)
	}
	return c
}

func (t Table) column(fact Fact) Column {
	if fact == Creator {
		return t.Creator
	}
	return t.Organization
}

// checkFacts returns nil if the table has the columns for any fact that c tests.
func (t Table) checkFacts(c Condition) error {
	if testsFacts(c) && (t.Organization.Type == 0 || t.Creator.Type == 0 || t.Private == "") {
		return errNoDatasetColumns
	}
	return nil
}

func testsFacts(c Condition) bool {
	switch c := c.(type) {
	case all:
		return slices.ContainsFunc(c, testsFacts)
	case anyOf:
		return slices.ContainsFunc(c, testsFacts)
	case not:
		return testsFacts(c.test)
	case factIn, factIsEmpty, isPublic:
		return true
	}
	return false
}

// fitPrefixes makes one test for each length of prefix, so the SQL does not grow with their number.
// It leaves out a prefix that a shorter one covers, as a workspace covers its projects.
func (t Table) fitPrefixes(prefixes [][]string) Condition {
	byLength := map[int][][]string{}
	for _, prefix := range prefixes {
		if len(prefix) <= len(t.Segments) {
			byLength[len(prefix)] = append(byLength[len(prefix)], prefix)
		}
	}
	var tests []Condition
	var shorter prefixTree
	lengths := slices.Sorted(maps.Keys(byLength))
	for i, length := range lengths {
		rows := slices.DeleteFunc(byLength[length], shorter.hasPrefixOf)
		if i < len(lengths)-1 {
			for _, row := range rows {
				shorter.add(row)
			}
		}
		tests = append(tests, t.fitRows(t.Segments[:length], rows))
	}
	return Or(tests...)
}

// fitRows returns the test that columns have the values of one of the rows. It reorders rows.
func (t Table) fitRows(columns []Column, rows [][]string) Condition {
	rows = slices.DeleteFunc(rows, func(row []string) bool {
		for i, column := range columns {
			if !column.canHold(row[i], t.Dialect) {
				return true
			}
		}
		return false
	})
	if len(rows) == 0 {
		return False
	}

	// A column in which all rows agree gets a plain "=", which a planner handles best.
	var tests []Condition
	var varying []int
	for i, column := range columns {
		switch {
		case column.Type == Literal:
		case slices.ContainsFunc(rows, func(row []string) bool { return row[i] != rows[0][i] }):
			varying = append(varying, i)
		default:
			tests = append(tests, project(columns, rows[:1], i))
		}
	}
	if len(varying) == 0 {
		return And(tests...)
	}
	together := project(columns, rows, varying...)
	if len(varying) > 1 && len(together.rows) <= fewRows {
		// These say nothing new. But under an OR, neither database uses an index for a test of several columns at once.
		for _, i := range varying {
			tests = append(tests, project(columns, rows, i))
		}
	}
	return And(append(tests, together)...)
}

// fewRows is how many rows of several columns it is worth looking up one column at a time.
const fewRows = 1000

// project returns the test of just some of the columns.
func project(columns []Column, rows [][]string, chosen ...int) rowIn {
	test := rowIn{rows: make([][]string, len(rows))}
	for _, i := range chosen {
		test.columns = append(test.columns, columns[i])
	}
	values := make([]string, 0, len(rows)*len(chosen))
	for n, row := range rows {
		for _, i := range chosen {
			values = append(values, row[i])
		}
		test.rows[n] = values[len(values)-len(chosen):]
	}
	slices.SortFunc(test.rows, slices.Compare)
	test.rows = slices.CompactFunc(test.rows, slices.Equal)
	return test
}
