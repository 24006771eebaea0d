// Package ops names the five ops of package roles, so that the path guard and the token form
// can use them without linking that package.
package ops

// The ops. Package roles exports and describes them.
const (
	Read   = "read"
	Create = "create"
	Modify = "modify"
	Delete = "delete"
	Write  = "write"
)

// All lists the ops.
var All = []string{Read, Create, Modify, Delete, Write}
