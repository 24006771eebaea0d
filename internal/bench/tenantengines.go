package main

import (
	"fmt"
	"time"

	"github.com/casbin/casbin/v3"
	"github.com/casbin/casbin/v3/model"
	"github.com/cedar-policy/cedar-go"
	openfgav1 "github.com/openfga/api/proto/openfga/v1"
	"github.com/openfga/language/pkg/go/transformer"
	"github.com/openfga/openfga/pkg/server"
	"github.com/openfga/openfga/pkg/storage/memory"
)

// casbinTenants is RBAC with domains. All tenants share the three policies, so a check scans no more
// than those, and it is told the project's tenant.
func casbinTenants(tenants int) tenantEngine {
	m := model.NewModel()
	m.AddDef("r", "r", "sub, dom, act")
	m.AddDef("p", "p", "sub, act")
	m.AddDef("g", "g", "_, _, _")
	m.AddDef("e", "e", "some(where (p.eft == allow))")
	m.AddDef("m", "m", "r.act == p.act && g(r.sub, p.sub, r.dom)")
	e := must(casbin.NewEnforcer(m))
	must(e.AddPolicies([][]string{{"member", "view-project"}, {"admin", "view-project"}, {"admin", "delete-project"}}))
	var members [][]string
	for user := range tenants * usersPerTenant {
		members = append(members, []string{userID(user), roleOf(user), tenantName(user / usersPerTenant)})
	}
	must(e.AddGroupingPolicies(members))
	return func(id string, p project) func() bool {
		request := []any{id, tenantName(p.tenant), "view-project"}
		return func() bool { return must(e.Enforce(request...)) }
	}
}

const cedarTenantPolicies = `
permit(principal, action == Action::"view-project", resource) when { principal in resource.members };
permit(principal, action == Action::"delete-project", resource) when { principal in resource.admins };`

// cedarTenants has two policies however many tenants there are. Each project names its tenant's roles.
func cedarTenants(tenants int) tenantEngine {
	role := func(tenant int, name string) cedar.EntityUID { return cedarUID("Role", tenantName(tenant)+"/"+name) }
	entities := cedar.EntityMap{}
	add := func(e cedar.Entity) { entities[e.UID] = e }
	for tenant := range tenants {
		members, admins := role(tenant, "member"), role(tenant, "admin")
		add(cedar.Entity{UID: admins, Parents: cedar.NewEntityUIDSet(members)})
		roles := cedar.NewRecord(cedar.RecordMap{"members": members, "admins": admins})
		for number := range projectsPerTenant {
			add(cedar.Entity{UID: cedarUID("Project", project{tenant, number}.name()), Attributes: roles})
		}
	}
	for user := range tenants * usersPerTenant {
		add(cedar.Entity{UID: cedarUID("User", userID(user)), Parents: cedar.NewEntityUIDSet(role(user/usersPerTenant, roleOf(user)))})
	}
	policies := must(cedar.NewPolicySetFromBytes("tenants.cedar", []byte(cedarTenantPolicies)))
	return func(id string, p project) func() bool {
		request := cedar.Request{Principal: cedarUID("User", id), Action: cedarUID("Action", "view-project"), Resource: cedarUID("Project", p.name())}
		return func() bool {
			decision, _ := cedar.Authorize(policies, entities, request)
			return decision == cedar.Allow
		}
	}
}

const openFGAModel = `model
  schema 1.1
type user
type tenant
  relations
    define admin: [user]
    define member: [user] or admin
type project
  relations
    define tenant: [tenant]
    define can_view: member from tenant
    define can_delete: admin from tenant`

// openFGATenants calls the server in process, with no network. Its memory datastore goes through all of
// a store's tuples on every read, so each tenant has a store of its own. Cached answers outlast the run.
func openFGATenants(tenants int, cache bool) (e tenantEngine, stop func()) {
	fga := must(server.NewServerWithOpts(server.WithDatastore(memory.New()),
		server.WithCheckQueryCacheEnabled(cache), server.WithCheckQueryCacheTTL(time.Hour), server.WithCheckCacheLimit(100_000)))
	schema := must(transformer.TransformDSLToProto(openFGAModel))
	stores, models := make([]string, tenants), make([]string, tenants)
	for n := range tenants {
		stores[n] = must(fga.CreateStore(ctx, &openfgav1.CreateStoreRequest{Name: fmt.Sprint("tenant ", n)})).GetId()
		models[n] = must(fga.WriteAuthorizationModel(ctx, &openfgav1.WriteAuthorizationModelRequest{
			StoreId: stores[n], SchemaVersion: schema.GetSchemaVersion(), TypeDefinitions: schema.GetTypeDefinitions(),
		})).GetAuthorizationModelId()
		must(fga.Write(ctx, &openfgav1.WriteRequest{
			StoreId: stores[n], AuthorizationModelId: models[n], Writes: &openfgav1.WriteRequestWrites{TupleKeys: openFGATuples(n)},
		}))
	}
	return func(id string, p project) func() bool {
		request := &openfgav1.CheckRequest{
			StoreId: stores[p.tenant], AuthorizationModelId: models[p.tenant],
			TupleKey: &openfgav1.CheckRequestTupleKey{User: "user:" + id, Relation: "can_view", Object: "project:" + p.name()},
		}
		return func() bool { return must(fga.Check(ctx, request)).GetAllowed() }
	}, fga.Close
}

func openFGATuples(tenant int) (tuples []*openfgav1.TupleKey) {
	object := "tenant:" + tenantName(tenant)
	for u := range usersPerTenant {
		user := tenant*usersPerTenant + u
		tuples = append(tuples, &openfgav1.TupleKey{User: "user:" + userID(user), Relation: roleOf(user), Object: object})
	}
	for number := range projectsPerTenant {
		tuples = append(tuples, &openfgav1.TupleKey{User: object, Relation: "tenant", Object: "project:" + project{tenant, number}.name()})
	}
	return tuples
}
