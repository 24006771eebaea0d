// Package names says which text can be stored as a name or an id.
// It refuses what databases would store differently, and what a terminal would hide.
package names

import (
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/dsauth-go/dsauth/internal/refuse"
)

// MaxLength is the limit on a name, in bytes. Two such names fit in one PostgreSQL index entry.
const MaxLength = 512

// Check returns an error that wraps permissions.ErrInvalid if name cannot be stored.
func Check(name string) error { return CheckText("a name or id", name, MaxLength) }

// CheckText is [Check] for other text, with its own limit in bytes. The message calls the text what.
func CheckText(what, text string, limit int) error {
	switch {
	case text == "":
		return refuse.Invalidf("%s cannot be empty", what)
	case len(text) > limit:
		return refuse.Invalidf("%s is past the limit of %d bytes", what, limit)
	case !utf8.ValidString(text) || strings.ContainsFunc(text, unicode.IsControl):
		return refuse.Invalidf("%s must be UTF-8 with no control characters, unlike %q", what, text)
	}
	return nil
}
