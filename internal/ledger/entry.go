package ledger

import (
	"fmt"
	"slices"
	"strings"
	"time"
	"unicode"
	"unicode/utf8"

	"github.com/dsauth-go/dsauth/internal/pattern"
	"github.com/dsauth-go/dsauth/permissions"
)

// An Entry is one fact. Kind, Owner and Name are its key.
// Entries are stored and exported, so what a kind's fields mean can never change.
type Entry struct {
	Kind  Kind   `json:"kind"`
	Owner string `json:"owner"`
	Name  string `json:"name,omitempty"`
	Value string `json:"value,omitempty"`
}

// An Edit puts an entry in place of any with its key, or deletes it.
type Edit struct {
	Entry
	Delete bool `json:"delete,omitzero"`
}

// A Kind says what the fields of an entry mean. Times are RFC 3339, and "" is never.
type Kind string

// The kinds, with their Owner, Name and Value.
const (
	KindRole               Kind = "role"                // role
	KindUser               Kind = "user"                // id
	KindTool               Kind = "tool"                // id, -, Retired or ""
	KindRoleCapability     Kind = "role-capability"     // role, capability id, "OP PATH"
	KindUserCapability     Kind = "user-capability"     // id, capability id, "OP PATH"
	KindToolCapability     Kind = "tool-capability"     // id, capability id, "OP PATH"
	KindAssignment         Kind = "assignment"          // user id, role, expiry
	KindOrganization       Kind = "organization"        // name, -, Retired or ""
	KindGroup              Kind = "group"               // name
	KindOrganizationMember Kind = "organization-member" // name, user id, one of Ranks
	KindGroupMember        Kind = "group-member"        // name, user id, one of Ranks
	KindSysadmin           Kind = "sysadmin"            // user id
	KindRevoked            Kind = "revoked"             // credential id, -, its expiry
	KindRevokedActor       Kind = "revoked-actor"       // id, -, time of revocation
	KindToken              Kind = "token"               // id, credential id, a Token in JSON
)

// Kinds has each kind after those that it refers to.
var Kinds = []Kind{
	KindRole, KindUser, KindTool, KindRoleCapability, KindUserCapability, KindToolCapability, KindAssignment,
	KindOrganization, KindGroup, KindOrganizationMember, KindGroupMember, KindSysadmin,
	KindRevoked, KindRevokedActor, KindToken,
}

// named are the kinds that use Name.
var named = []Kind{
	KindRoleCapability, KindUserCapability, KindToolCapability, KindAssignment, KindOrganizationMember, KindGroupMember, KindToken,
}

// Retired is the value of a removed tool or a deleted organization, whose name is never used again.
const Retired = "retired"

// The closed sets of words in values.
var (
	Ops   = []string{"read", "create", "modify", "delete", "write"}
	Ranks = []string{"member", "editor", "admin"}
)

const (
	maxName = 512 // two of them fit in a PostgreSQL index
	maxPath = 4096
)

// CheckName refuses what databases would store differently, or a terminal would hide.
func CheckName(name string) error { return checkText("a name or id", name, maxName) }

func checkText(what, text string, most int) error {
	switch {
	case text == "":
		return Invalidf("%s cannot be empty", what)
	case len(text) > most:
		return Invalidf("%s is past the limit of %d bytes", what, most)
	case !utf8.ValidString(text) || strings.ContainsFunc(text, unicode.IsControl):
		return Invalidf("%s must be UTF-8 with no control characters, unlike %q", what, text)
	}
	return nil
}

func (e Entry) checkKey() error {
	if !slices.Contains(Kinds, e.Kind) {
		return Invalidf("unknown kind")
	}
	if slices.Contains(named, e.Kind) {
		if err := CheckName(e.Name); err != nil {
			return err
		}
	} else if e.Name != "" {
		return Invalidf("this kind takes no name")
	}
	return CheckName(e.Owner)
}

// A Capability is an op on the resources that a pattern matches.
type Capability struct {
	ID, Op  string
	Pattern pattern.Pattern
	Reason  string // written once, so that a check need not
}

// NewCapability checks an op and a path.
func NewCapability(id, op, path string) (Capability, error) {
	known := slices.Index(Ops, op)
	if known < 0 {
		return Capability{}, Invalidf("unknown op %q; use one of %s. An action of the app's own is given to a role by an allow block", op, strings.Join(Ops, ", "))
	}
	if err := checkText("a pattern", path, maxPath); err != nil {
		return Capability{}, err
	}
	p, err := pattern.Parse(path)
	if err != nil {
		return Capability{}, Invalidf("%v", err)
	}
	return Capability{ID: id, Op: Ops[known], Pattern: p}, nil
}

// Grants reports whether the capability's op includes op.
func (c *Capability) Grants(op string) bool { return c.Op == op || c.Op == "write" }

// Value is the capability as an entry holds it.
func (c *Capability) Value() string { return c.Op + " " + c.Pattern.String() }

// FormatTime is a time as an entry holds it.
func FormatTime(t time.Time) string {
	if t.IsZero() {
		return ""
	}
	return t.UTC().Format(time.RFC3339Nano)
}

// ParseTime undoes FormatTime.
func ParseTime(text string) (time.Time, error) {
	if text == "" {
		return time.Time{}, nil
	}
	return time.Parse(time.RFC3339Nano, text)
}

// A refusal is one of the errors of package permissions, in words of its own.
type refusal struct {
	kind    error
	message string
}

func (r refusal) Error() string { return r.message }
func (r refusal) Unwrap() error { return r.kind }

// Invalidf returns an error that wraps permissions.ErrInvalid.
func Invalidf(format string, args ...any) error {
	return refusal{permissions.ErrInvalid, fmt.Sprintf(format, args...)}
}

// Exists returns an error that wraps permissions.ErrExists.
func Exists(what fmt.Stringer) error {
	return refusal{permissions.ErrExists, fmt.Sprintf("the %v already exists", what)}
}

// NotFoundf returns an error that wraps permissions.ErrNotFound.
func NotFoundf(format string, args ...any) error {
	return refusal{permissions.ErrNotFound, fmt.Sprintf(format, args...)}
}
