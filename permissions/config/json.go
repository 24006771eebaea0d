package config

import (
	"strings"

	"github.com/go-json-experiment/json/jsontext"
	"go.yaml.in/yaml/v3"
)

// jsonDocument returns text as YAML nodes, or nil if it is not JSON. Like Datasette, the reader
// tries JSON first: YAML parsers refuse some of it, such as the escapes for an emoji.
func jsonDocument(text string) *yaml.Node {
	duplicates := jsontext.AllowDuplicateNames(true) // they are reported later, with their lines
	if value := jsontext.Value(text); value.Kind() != '{' || !value.IsValid(duplicates) {
		return nil
	}
	decoder := jsontext.NewDecoder(strings.NewReader(text), duplicates)
	holder := &yaml.Node{}
	open, line, counted := []*yaml.Node{holder}, 1, 0
	for {
		token, err := decoder.ReadToken()
		if err != nil { // the text is valid, so this is its end
			return holder.Content[0]
		}
		offset := int(decoder.InputOffset())
		line, counted = line+strings.Count(text[counted:offset], "\n"), offset

		n := &yaml.Node{Kind: yaml.ScalarNode, Line: line, Value: token.String()}
		switch token.Kind() {
		case '}', ']':
			open = open[:len(open)-1]
			continue
		case '{':
			n.Kind = yaml.MappingNode
		case '[':
			n.Kind = yaml.SequenceNode
		case '"':
			n.Style = yaml.DoubleQuotedStyle
		case '0':
			n.Tag = jsonNumberTag
		default: // true, false and null read the same in YAML
		}
		parent := open[len(open)-1]
		parent.Content = append(parent.Content, n)
		if n.Kind != yaml.ScalarNode {
			open = append(open, n)
		}
	}
}

// jsonNumberTag marks a number of a JSON file, where 1e3 is one. In YAML 1.1 it is text.
const jsonNumberTag = "json number"
