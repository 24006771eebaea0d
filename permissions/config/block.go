package config

import (
	"encoding/json"
	"fmt"
	"strings"

	"go.yaml.in/yaml/v3"

	"github.com/dsauth-go/dsauth/permissions"
)

var everyone, _ = permissions.ParseBlock([]byte("true"))

// block adds the allow block in e to a level. action is "" for allow itself.
func (r *reader) block(at place, e entry, action string) {
	b := block{action: action, scope: at.scope, file: r.name, line: e.line, generic: at.generic}
	switch v, isScalar := scalarValue(e.value); {
	case isScalar && v == nil:
		r.warnf(e.line, "%s has nothing after it, so it is no block; write false to admit no one", e.key)
		return
	case v == true, v == json.Number("1"):
		b.Block, b.open = everyone, true
	case v == false, v == json.Number("0"):
	case e.value.Kind == yaml.MappingNode:
		b.parsedBlock = r.objectBlock(e)
	default:
		r.errorf(e.line, "%s must be true, false or a mapping such as {id: root}", e.key)
		return
	}
	where := fmt.Sprintf("%s:%d: the %s block", r.name, e.line, e.key)
	b.admits, b.refuses = where+" admits the actor", where+" does not admit the actor"
	at.blocks = append(at.blocks, b)
}

// objectBlock parses a mapping once, however many aliases lead to it.
func (r *reader) objectBlock(e entry) parsedBlock {
	if b, ok := r.parsed[e.value]; ok {
		return b
	}
	allow := permissions.Allow{}
	for _, key := range r.entries(e) {
		if r.misspelled(key, []string{"unauthenticated"}) {
			continue
		}
		if key.key == "allow" || key.key == "allow_sql" {
			r.warnf(key.line, "%s is read as a key of the actor's, and has no effect as a block; check the indentation", key.key)
		}
		r.checkSpaces(key.line, key.key)
		if key.value.Kind != yaml.SequenceNode {
			allow[key.key] = r.blockValue(key, key.value)
		} else if r.spend(key.value) {
			var list []any
			for _, item := range key.value.Content {
				v := r.blockValue(key, resolve(item))
				if v == "*" {
					r.warnf(item.Line, `"*" in a list is a plain string; to match any value, write %s: "*"`, key.key)
				}
				list = append(list, v)
			}
			allow[key.key] = list
		}
		if key.key == "unauthenticated" && allow[key.key] != true {
			r.warnf(key.line, `unauthenticated matches no one unless it is true; for anyone signed in, write id: "*"`)
		}
	}
	b, err := allow.Block()
	if err != nil {
		r.errorf(e.line, "%v", err)
	}
	r.parsed[e.value] = parsedBlock{b, allow}
	return r.parsed[e.value]
}

func (r *reader) blockValue(key entry, n *yaml.Node) any {
	r.checkAccents(n.Line, n.Value)
	r.checkSpaces(n.Line, n.Value)
	v, ok := scalarValue(n)
	number, isNumber := v.(json.Number)
	switch {
	case !ok:
		r.errorf(n.Line, "%s must be a string, number or boolean, or a list of those; check the indentation", key.key)
	case v == nil:
		r.warnf(key.line, "%q has a null value, which matches no one", key.key)
	case isNumber && string(number) != n.Value:
		r.warnf(n.Line, "%s is read as the number %s; put it in quotes if it is text", n.Value, number)
	case n.Style == 0 && strings.IndexAny(n.Value, "“‘„") == 0:
		r.warnf(n.Line, `the curly quotes in %s are part of the value; use "`, n.Value)
	case n.Style == 0 && strings.Contains(n.Value, ","):
		r.warnf(n.Line, "%s is read as one value; write [%[1]s] for a list, or put it in quotes", n.Value)
	}
	return v
}
