package orgs_test

import (
	"context"
	"fmt"
	"slices"

	"github.com/dsauth-go/dsauth/permissions"
	"github.com/dsauth-go/dsauth/permissions/orgs"
)

func Example() {
	ctx, directory := context.Background(), orgs.New()
	datasets := map[string]*orgs.Dataset{"sales": {Organization: "acme", Private: true}}
	rule := directory.Rule(orgs.Config{
		Dataset: func(_ context.Context, id string) (*orgs.Dataset, error) { return datasets[id], nil },
	})
	checker, _ := permissions.New(permissions.Config{Rules: []permissions.Rule{rule}})

	ann, bo := permissions.Actor{"id": "ann"}, permissions.Actor{"id": "bo"}
	_ = directory.As(checker, ann).Create(ctx, orgs.Organization("acme"), "ann")
	fmt.Println(checker.Check(ctx, bo, orgs.ViewDataset, "sales"))

	_ = directory.As(checker, ann).SetMember(ctx, orgs.Organization("acme"), "bo", orgs.Member)
	fmt.Println(checker.Check(ctx, bo, orgs.ViewDataset, "sales"))
	filter, _ := rule.Filter(ctx, checker, bo, "acme")
	fmt.Printf("%+v\n", filter)
	// Output:
	// not authorized: view-dataset
	// <nil>
	// {Organization:acme Public:true Private:true IDs:[]}
}

// Collaborators view and update one dataset without being in its organization.
func Example_collaborators() {
	collaborators := map[string][]string{"sales": {"cy"}}
	orCollaborator := func(original orgs.AuthFunc) orgs.AuthFunc {
		return func(ctx context.Context, q orgs.Question) (permissions.Opinion, error) {
			if slices.Contains(collaborators[q.Resource[0]], q.Actor.ID()) {
				return permissions.Grant("the actor collaborates on this dataset"), nil
			}
			return original(ctx, q)
		}
	}
	rule := orgs.New().Rule(orgs.Config{
		Dataset: func(context.Context, string) (*orgs.Dataset, error) {
			return &orgs.Dataset{Organization: "acme", Private: true}, nil
		},
		Overrides: map[string]func(orgs.AuthFunc) orgs.AuthFunc{orgs.ViewDataset: orCollaborator, orgs.UpdateDataset: orCollaborator},
	})
	checker, _ := permissions.New(permissions.Config{Rules: []permissions.Rule{rule}})

	ctx, cy := context.Background(), permissions.Actor{"id": "cy"}
	fmt.Println(checker.Check(ctx, cy, orgs.UpdateDataset, "sales"))
	fmt.Println(checker.Check(ctx, cy, orgs.DeleteDataset, "sales"))
	fmt.Println(checker.Check(ctx, cy, orgs.ViewDataset, "payroll"))
	// Output:
	// <nil>
	// not authorized: delete-dataset
	// not authorized: view-dataset
}
