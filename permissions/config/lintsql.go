package config

import (
	"slices"

	"github.com/dsauth-go/dsauth/permissions"
)

// strangers are the anonymous actor, and one that is merely signed in.
var strangers = []permissions.Actor{nil, {"id": "\x00"}}

// admitsToSQL reports whether actor may run SQL at this level, given whether they may above it.
func (l *level) admitsToSQL(actor permissions.Actor, above bool) bool {
	for _, b := range l.blocks {
		if b.action == permissions.ExecuteSQL {
			if !b.Admits(actor) {
				return false
			}
			above = true
		}
	}
	return above
}

// openSQL warns once for a database that leaves SQL to all who can view it, and has a table that some of them cannot view.
func (v *review) openSQL(name string, database *level, openByDefault bool) {
	mayRunSQL := slices.DeleteFunc(slices.Clone(strangers), func(stranger permissions.Actor) bool {
		return !database.admitsToSQL(stranger, v.file.root.admitsToSQL(stranger, openByDefault))
	})
	gates := v.gates(database)
	var first *block
	for _, b := range tableBlocks(database) {
		shutsOutStranger := slices.ContainsFunc(mayRunSQL, func(stranger permissions.Actor) bool { return !b.Admits(stranger) })
		if !shutsOutStranger || slices.ContainsFunc(gates, b.admitsAllOf) {
			continue
		}
		if first == nil || b.file < first.file || b.file == first.file && b.line < first.line {
			first = b
		}
	}
	if first != nil {
		v.warnAt(first, "this restricts a table, but the database %q leaves execute-sql open, "+
			"and SQL can read any table in it; set allow_sql there", name)
	}
}

// tableBlocks returns the blocks that decide who can view the tables of a database.
func tableBlocks(database *level) []*block {
	blocks := database.blocksFor(permissions.ViewTable)
	for _, table := range database.children {
		for _, b := range table.blocksFor("", permissions.ViewTable) {
			if b.scope == tableScope {
				blocks = append(blocks, b)
			}
		}
	}
	return blocks
}

// gates returns the blocks that each admit everyone who can view the database, which SQL requires.
func (v *review) gates(database *level) []*block {
	gates := database.blocksFor("", permissions.ViewDatabase)
	if len(gates) == 0 {
		gates = v.file.root.blocksFor("", permissions.ViewDatabase)
	}
	if v.nested {
		gates = append(gates, v.file.root.blocksFor("", permissions.ViewInstance)...)
	}
	return gates
}

// blocksFor returns the level's blocks for any of the actions, where "" is allow.
func (l *level) blocksFor(actions ...string) []*block {
	var blocks []*block
	for i := range l.blocks {
		if slices.Contains(actions, l.blocks[i].action) {
			blocks = append(blocks, &l.blocks[i])
		}
	}
	return blocks
}

// admitsAllOf reports whether b admits everyone that other does. It takes a signed-in actor to have an id.
func (b *block) admitsAllOf(other *block) bool {
	if other.open {
		return b.Admits(strangers[0]) && b.Admits(strangers[1])
	}
	for key, value := range other.written {
		switch {
		case key == "unauthenticated":
			if value == true && !b.Admits(nil) {
				return false
			}
		case b.open, b.written["id"] == "*", b.written[key] == "*":
		case value == "*", !isSubset(valuesOf(value), valuesOf(b.written[key])):
			return false
		}
	}
	return true
}

func valuesOf(valueOrList any) []any {
	if list, ok := valueOrList.([]any); ok {
		return list
	}
	return []any{valueOrList}
}

func isSubset(some, all []any) bool {
	set := map[any]bool{nil: true} // null matches no one
	for _, value := range all {
		set[value] = true
	}
	return !slices.ContainsFunc(some, func(value any) bool { return !set[value] })
}
