package condition

import (
	"fmt"
	"strconv"
	"strings"
)

// A Dialect is a database's SQL.
type Dialect string

// The dialects.
const (
	SQLite     Dialect = "sqlite"
	PostgreSQL Dialect = "postgres"
)

// SQL writes c as a condition on the table's rows, with its arguments. Every name and id is an argument.
// Parameters are numbered from first, or are all "?" if that is 0.
func SQL(c Condition, t Table, first int) (where string, args []any, err error) {
	if err := t.checkFacts(c); err != nil {
		return "", nil, err
	}
	// A check is never asked about a NULL, so such a row is never admitted.
	var parts []Condition
	for _, column := range t.Segments {
		if column.Type != Literal {
			parts = append(parts, Not(isNull{column}))
		}
	}
	w := writer{table: t, first: first, args: []any{}}
	where = w.write(And(append(parts, t.fit(c))...))
	if w.err != nil {
		return "", nil, w.err
	}
	return where, w.args, nil
}

// A writer collects the arguments, each of which is used once and in the order of the text.
type writer struct {
	table Table
	first int
	args  []any
	err   error
}

// write returns SQL that is true exactly where c holds. Elsewhere it may be false or NULL.
func (w *writer) write(c Condition) string {
	switch c := c.(type) {
	case constant:
		return strings.ToUpper(strconv.FormatBool(bool(c)))
	case all:
		return w.join(c, " AND ")
	case anyOf:
		return w.join(c, " OR ")
	case not:
		if test, ok := c.test.(isNull); ok {
			return test.column.expression() + " IS NOT NULL"
		}
		return "(" + w.write(c.test) + ") IS NOT TRUE" // NOT would leave a NULL as it is
	case isNull:
		return c.column.expression() + " IS NULL"
	case isPublic:
		return "NOT (" + w.table.Private + ")"
	case rowIn:
		return w.rowIn(c)
	case appSQL:
		return w.appSQL(c)
	}
	panic(fmt.Sprintf("condition: a %T was not fitted to the table", c))
}

func (w *writer) join(parts []Condition, operator string) string {
	texts := make([]string, len(parts))
	for i, part := range parts {
		texts[i] = w.write(part)
	}
	return "(" + strings.Join(texts, operator) + ")"
}

// parameter adds an argument, and returns its placeholder.
func (w *writer) parameter(arg any) string {
	number := strconv.Itoa(w.first + len(w.args))
	w.args = append(w.args, arg)
	switch {
	case w.first == 0:
		return "?"
	case w.table.Dialect == PostgreSQL:
		return "$" + number
	}
	return "?" + number
}

// rowIn passes a list as one argument, so no limit on parameters is ever reached.
func (w *writer) rowIn(test rowIn) string {
	var expressions []string
	for _, column := range test.columns {
		expressions = append(expressions, column.expression())
	}
	left := strings.Join(expressions, ", ")
	if len(expressions) > 1 {
		left = "(" + left + ")"
	}
	if w.table.Dialect == PostgreSQL {
		return left + w.postgresRows(test)
	}
	return left + w.sqliteRows(test)
}

func (w *writer) postgresRows(test rowIn) string {
	first := test.columns[0]
	if len(test.rows) == 1 && len(test.columns) == 1 {
		return " = " + w.parameter(first.argument(test.rows[0][0])) + "::" + first.postgresType()
	}
	var arrays []string
	for i, column := range test.columns {
		arrays = append(arrays, w.parameter(postgresArray(test.rows, i))+"::"+column.postgresType()+"[]")
	}
	if len(test.columns) == 1 {
		return " = ANY(" + arrays[0] + ")"
	}
	return " IN (SELECT * FROM unnest(" + strings.Join(arrays, ", ") + "))"
}

var arrayEscaper = strings.NewReplacer(`\`, `\\`, `"`, `\"`)

// postgresArray writes one column of rows as the text of an array, which every driver can pass on.
func postgresArray(rows [][]string, column int) string {
	var text strings.Builder
	separator := `{"`
	for _, row := range rows {
		text.WriteString(separator)
		text.WriteString(arrayEscaper.Replace(row[column]))
		separator = `","`
	}
	text.WriteString(`"}`)
	return text.String()
}

func (w *writer) sqliteRows(test rowIn) string {
	if len(test.rows) == 1 && len(test.columns) == 1 {
		return " = " + w.parameter(test.columns[0].argument(test.rows[0][0]))
	}
	selected := []string{"value"}
	if len(test.columns) > 1 {
		selected = nil
		for i := range test.columns {
			selected = append(selected, fmt.Sprintf("value ->> %d", i))
		}
	}
	return " IN (SELECT " + strings.Join(selected, ", ") + " FROM json_each(" + w.parameter(jsonRows(test)) + "))"
}

// jsonRows writes the rows as a JSON list: of values if there is one column, and else of lists.
func jsonRows(test rowIn) string {
	open, closing := "[", "]"
	if len(test.columns) == 1 {
		open, closing = "", ""
	}
	text := []byte("[")
	for n, row := range test.rows {
		if n > 0 {
			text = append(text, ',')
		}
		text = append(text, open...)
		for i, column := range test.columns {
			if i > 0 {
				text = append(text, ',')
			}
			text = appendJSON(text, column, row[i])
		}
		text = append(text, closing...)
	}
	return string(append(text, ']'))
}

// appendJSON keeps every byte of a text, where encoding/json would replace invalid UTF-8 and so name another row.
func appendJSON(text []byte, column Column, value string) []byte {
	if column.Type == Integer {
		return append(text, value...)
	}
	text = append(text, '"')
	for _, char := range []byte(value) {
		if char < ' ' || char == '"' || char == '\\' {
			text = fmt.Appendf(text, `\u%04x`, char)
		} else {
			text = append(text, char)
		}
	}
	return append(text, '"')
}
