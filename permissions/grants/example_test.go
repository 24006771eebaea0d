package grants_test

import (
	"context"
	"fmt"

	"github.com/dsauth-go/dsauth/permissions"
	"github.com/dsauth-go/dsauth/permissions/grants"
)

func Example() {
	ctx, directory := context.Background(), grants.New()
	checker, _ := permissions.New(permissions.Config{
		Actions: []permissions.Action{{Name: "view-project", Depth: 3}},
		Rules: []permissions.Rule{directory.Rule(grants.Config{Roles: []grants.Role{
			{Name: "guest", Can: []string{"view-project"}},
			{Name: "owner", Includes: []string{"guest"}, Can: []string{grants.ManageGrants}, Essential: true},
		}})},
	})
	ann, bo := permissions.Actor{"id": "ann"}, permissions.Actor{"id": "bo"}

	// Ann creates a workspace, and shares one project with Bo.
	_ = directory.Operator(checker).Claim(ctx, grants.Grant{Holder: grants.User("ann"), Role: "owner", Scope: permissions.Resource{"acme"}})
	_ = directory.As(checker, ann).Give(ctx, grants.Grant{Holder: grants.User("bo"), Role: "guest", Scope: permissions.Resource{"acme", "projects", "7"}})

	fmt.Println(checker.Check(ctx, bo, "view-project", "acme", "projects", "7"))
	fmt.Println(checker.Check(ctx, bo, "view-project", "acme", "projects", "8"))
	// Output:
	// <nil>
	// not authorized: view-project
}
