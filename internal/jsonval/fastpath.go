package jsonval

import (
	"strconv"
	"strings"
	"unicode/utf8"
)

// plainMembers is the fast path for a payload as the kit and Datasette usually write it: with no
// space between tokens, no escapes in strings, and no numbers but those that fit an int64.
// It appends the members of the object in text. On anything else, valid or not, it reports false,
// and standardMembers decides. FuzzFastPath holds the two to the same answers.
func plainMembers(text string, members []member) ([]member, bool) {
	r := plainReader{rest: text}
	if !utf8.ValidString(text) || !r.take('{') {
		return nil, false
	}
	for first := true; r.more(first, '}'); first = false {
		key := r.key()
		members = append(members, member{key, r.value(1)})
	}
	return members, !r.gaveUp && r.rest == ""
}

// A plainReader cuts values off the front of a text. The strings that it returns are parts of
// that text. Once it has given up, the rest is empty, and what it returns means nothing.
type plainReader struct {
	rest   string
	gaveUp bool
}

func (r *plainReader) giveUp() { r.rest, r.gaveUp = "", true }

// take skips c, if that comes next.
func (r *plainReader) take(c byte) bool {
	if r.rest == "" || r.rest[0] != c {
		return false
	}
	r.rest = r.rest[1:]
	return true
}

// expect skips c, which must come next.
func (r *plainReader) expect(c byte) {
	if !r.take(c) {
		r.giveUp()
	}
}

// more reports whether an object or a list has another item. It skips the comma or the end.
func (r *plainReader) more(first bool, end byte) bool {
	if r.take(end) {
		return false
	}
	if !first {
		r.expect(',')
	}
	return !r.gaveUp
}

// value reads the next value, which lies inside depth objects and lists.
func (r *plainReader) value(depth int) Value {
	switch {
	case r.take('"'):
		return Value{kind: textKind, text: r.text()}
	case depth < MaxDepth && r.take('{'):
		return Value{other: r.object(depth + 1)}
	case depth < MaxDepth && r.take('['):
		return Value{other: r.list(depth + 1)}
	}
	return r.word()
}

func (r *plainReader) object(depth int) map[string]any {
	object := map[string]any{}
	count := 0
	for ; r.more(count == 0, '}'); count++ {
		key := r.key()
		object[key] = r.value(depth).Any()
	}
	if len(object) != count { // a key came twice
		r.giveUp()
	}
	return object
}

func (r *plainReader) list(depth int) []any {
	list := make([]any, 0, 2)
	for r.more(len(list) == 0, ']') {
		list = append(list, r.value(depth).Any())
	}
	return list
}

func (r *plainReader) key() string {
	r.expect('"')
	key := r.text()
	r.expect(':')
	return key
}

// text reads the rest of a string whose opening quote has been skipped.
func (r *plainReader) text() string {
	rest := r.rest
	for i := 0; i < len(rest) && rest[i] >= ' ' && rest[i] != '\\'; i++ {
		if rest[i] == '"' {
			r.rest = rest[i+1:]
			return rest[:i]
		}
	}
	r.giveUp()
	return ""
}

// word reads true, false, null or an integer.
func (r *plainReader) word() Value {
	end := 0
	for end < len(r.rest) && r.rest[end] != ',' && r.rest[end] != '}' && r.rest[end] != ']' {
		end++
	}
	word := r.rest[:end]
	r.rest = r.rest[end:]
	switch word {
	case "null":
		return Value{}
	case "true", "false":
		return Value{other: word == "true"}
	}
	n, err := strconv.ParseInt(word, 10, 64)
	// ParseInt also takes a plus sign and leading zeros, which JSON does not.
	if err != nil || word != "0" && strings.TrimPrefix(word, "-")[0] < '1' {
		r.giveUp()
	}
	return Value{kind: integerKind, integer: n}
}
