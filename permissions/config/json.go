package config

import (
	"encoding/json"
	"strconv"
	"strings"

	"go.yaml.in/yaml/v3"

	"github.com/dsauth-go/dsauth/internal/jsonval"
)

// jsonDocument returns text as YAML nodes, or nil if it is not a JSON object. Like Datasette, the reader
// tries JSON first: YAML parsers refuse some of it, such as the escapes for an emoji.
// Duplicate keys are kept, to be reported later with their lines.
func jsonDocument(text string) *yaml.Node {
	data := []byte(text)
	if !strings.HasPrefix(strings.TrimSpace(text), "{") || !json.Valid(data) || jsonval.CheckText(data) != nil {
		return nil
	}
	decoder := json.NewDecoder(strings.NewReader(text))
	decoder.UseNumber()
	holder := &yaml.Node{}
	open, line, counted := []*yaml.Node{holder}, 1, 0
	for {
		token, err := decoder.Token()
		if err != nil { // the text is valid, so this is its end
			return holder.Content[0]
		}
		if token == json.Delim('}') || token == json.Delim(']') {
			open = open[:len(open)-1]
			continue
		}
		offset := int(decoder.InputOffset())
		line += strings.Count(text[counted:offset], "\n")
		counted = offset

		n := jsonNode(token)
		n.Line = line
		parent := open[len(open)-1]
		parent.Content = append(parent.Content, n)
		if n.Kind != yaml.ScalarNode {
			open = append(open, n)
		}
	}
}

// jsonNode returns the node that a token is, or opens.
func jsonNode(token json.Token) *yaml.Node {
	switch token := token.(type) {
	case json.Delim:
		if token == '{' {
			return &yaml.Node{Kind: yaml.MappingNode}
		}
		return &yaml.Node{Kind: yaml.SequenceNode}
	case string:
		return &yaml.Node{Kind: yaml.ScalarNode, Value: token, Style: yaml.DoubleQuotedStyle}
	case json.Number:
		return &yaml.Node{Kind: yaml.ScalarNode, Value: token.String(), Tag: jsonNumberTag}
	case bool:
		return &yaml.Node{Kind: yaml.ScalarNode, Value: strconv.FormatBool(token)}
	}
	return &yaml.Node{Kind: yaml.ScalarNode, Value: "null"}
}

// jsonNumberTag marks a number of a JSON file, where 1e3 is one. In YAML 1.1 it is text.
const jsonNumberTag = "json number"
