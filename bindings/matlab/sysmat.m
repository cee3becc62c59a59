classdef sysmat
    %SYSMAT A system matrix for which A*x and A'*y run on sysmat's kernels.
    %   A = SYSMAT(S) copies a matrix, and folds the symmetries that it has.
    %   A = SYSMAT(FILE) opens an .smx file, a recipe or any importable matrix.
    %   A = SYSMAT('geometry', 'parallel', 'image', 256, 'views', 256, 'bins', 256) makes one.
    %   Each form takes further names and values, which are the programs' long flags.
    %
    %   Products are computed in single precision, and have the class of x. Arrays are in the order of
    %   the matrix, as x(:) and y(:) are: for a generated matrix, an image is NX by NY and data are
    %   bins by views. Run SYSMAT_BUILD once first.
    %
    %   It can be transposed, scaled, multiplied and indexed as the sparse matrix can. The columns of
    %   A*X are computed together.
    %
    %   See also SOLVE, AS_FUNCTION, SYSMAT_BUILD.
    properties (SetAccess = private)
        image_size
        data_size
    end
    properties (Access = private)
        holder
        options
        is_transposed = false
        factor = 1
        % A product of matrices has its parts here, from left to right, and no holder.
        parts = {}
    end
    methods
        function A = sysmat(varargin)
            source = '';
            if mod(nargin, 2) == 1
                source = varargin{1};
                varargin(1) = [];
                if isnumeric(source) || islogical(source)
                    source = sparse(double(source));
                else
                    source = char(source);
                end
            end
            A.options = sysmat_options(varargin);
            opened = sysmat_mex('open', 0, source, A.options);
            A.holder = sysmat_handle(opened{1});
            A.image_size = fliplr(opened{2});
            A.data_size = fliplr(opened{3});
        end

        function varargout = size(A, dimension)
            if isempty(A.parts)
                sizes = [prod(A.data_size), prod(A.image_size), 1];
            else
                sizes = [size(A.parts{1}, 1), size(A.parts{end}, 2), 1];
            end
            if A.is_transposed
                sizes = sizes([2 1 3]);
            end
            if nargin > 1
                varargout = {sizes(min(dimension, 3))};
            elseif nargout <= 1
                varargout = {sizes(1:2)};
            else
                varargout = num2cell(sizes(min(1:nargout, 3)));
            end
        end

        function count = numel(A, varargin)
            % With indices, Octave asks how many results SUBSREF gives.
            count = 1;
            if nargin == 1
                count = size(A, 1) * size(A, 2);
            end
        end

        function count = numArgumentsFromSubscript(~, ~, ~)
            count = 1;
        end

        function count = length(A)
            count = max(size(A));
        end

        function answer = isnumeric(~)
            % Toolboxes such as AIR Tools ask this before they index a matrix.
            answer = true;
        end

        function answer = isreal(~)
            answer = true;
        end

        function S = double(A)
            S = sparse(A);
        end

        function last = end(A, position, count)
            last = size(A, position);
            if count == 1
                last = numel(A);
            end
        end

        function A = ctranspose(A)
            A.is_transposed = ~A.is_transposed;
        end

        function A = transpose(A)
            A.is_transposed = ~A.is_transposed;
        end

        function y = mtimes(A, x)
            if ~isa(A, 'sysmat')
                y = (x.' * A.').';
            elseif isa(x, 'sysmat')
                assert(size(A, 2) == size(x, 1), 'sysmat:error', 'the sizes do not agree');
                y = A;
                y.parts = {A, x};
                y.is_transposed = false;
                y.factor = 1;
            elseif isscalar(x) && size(A, 2) > 1
                y = A .* x;
            elseif size(x, 2) > 1 && (issparse(x) || (size(x, 1) == size(x, 2) && isdiag(x)))
                % As with a sparse matrix, the result is sparse.
                assert(size(A, 2) == size(x, 1), 'sysmat:error', 'the sizes do not agree');
                x = sparse(double(x));
                taken = find(any(x, 2));
                y = entries(A, ':', taken) * x(taken, :);
            else
                y = A.factor * product(A, x);
            end
        end

        function y = times(A, x)
            if ~isa(A, 'sysmat')
                y = x .* A;
                return
            end
            assert(is_number(x), 'sysmat:usage', ...
                   'a sysmat is scaled by one real number');
            y = A;
            y.factor = A.factor * double(full(x));
        end

        function y = mrdivide(A, x)
            assert(is_number(x), 'sysmat:usage', 'a sysmat is divided by one number');
            y = A .* (1 / double(x));
        end

        function y = rdivide(A, x)
            y = A / x;
        end

        function y = uminus(A)
            y = A .* -1;
        end

        function s = sum(A, dimension)
            if nargin < 2
                dimension = 1 + (size(A, 1) == 1);
            end
            if dimension == 1
                s = (A' * ones(size(A, 1), 1))';
            elseif dimension == 2
                s = A * ones(size(A, 2), 1);
            else
                s = sparse(A);
            end
        end

        function S = sparse(A)
            S = entries(A, ':', ':');
        end

        function M = full(A)
            M = full(sparse(A));
        end

        function count = nnz(A)
            if isempty(A.parts) && A.factor ~= 0
                count = sysmat_mex('rows', A.holder.number, int64([]), {});
            else
                count = nnz(sparse(A));
            end
        end

        function f = as_function(A)
            %AS_FUNCTION The handle f(x, 'notransp' | 'transp' | 'size') that lsqr and AIR Tools take.
            f = @(x, varargin) apply(A, x, varargin{:});
        end

        function y = apply(A, x, how)
            %APPLY What AS_FUNCTION calls.
            if nargin < 3 || strcmp(how, 'notransp')
                y = A * x;
            elseif strcmp(how, 'transp')
                y = A' * x;
            else
                assert(strcmp(how, 'size'), 'sysmat:usage', 'expected notransp, transp or size');
                y = size(A);
            end
        end

        function saved = saveobj(A)
            %SAVEOBJ A struct that holds the whole matrix, as its .smx file.
            assert(isempty(A.parts), 'sysmat:usage', 'save the factors of a product one by one');
            file = [tempname() '.smx'];
            [~] = sysmat_mex('save', A.holder.number, file, {});
            stream = fopen(file, 'r');
            saved = struct('smx', fread(stream, inf, '*uint8'), 'factor', A.factor, 'is_transposed', A.is_transposed);
            fclose(stream);
            delete(file);
        end

        function varargout = subsref(A, index)
            if strcmp(index(1).type, '()')
                assert(numel(index(1).subs) == 2, 'sysmat:usage', 'index a sysmat by rows and columns');
                value = entries(A, index(1).subs{:});
            elseif strcmp(index(1).type, '.') && any(strcmp(index(1).subs, {'image_size', 'data_size'}))
                value = A.(index(1).subs);
            else
                assert(strcmp(index(1).type, '.'), 'sysmat:usage', 'index a sysmat by rows and columns');
                given = {};
                if numel(index) > 1
                    given = index(2).subs;
                end
                [varargout{1:min(nargout, 1)}] = feval(index(1).subs, A, given{:});
                return
            end
            if numel(index) > 1
                value = subsref(value, index(2:end));
            end
            varargout = {value};
        end

        function x = solve(A, y, varargin)
            %SOLVE Reconstruct: x = SOLVE(A, y, 'algorithm', 'osem', 'subsets', 8, 'iterations', 5).
            %   y is a vector, bins by views, or bins by slices by views. x has size A.image_size.
            assert(is_plain(A), 'sysmat:usage', 'solve takes A, not its transpose, a multiple or a product');
            settings = [A.options, sysmat_options(varargin)];
            x = double(sysmat_mex('solve', A.holder.number, single(full(y)), settings));
        end

        function store(A, file, varargin)
            %STORE Write .smx, or the unfolded matrix as .mat, .npz or .mtx.
            assert(is_plain(A), 'sysmat:usage', 'store takes A, not its transpose, a multiple or a product');
            [~] = sysmat_mex('save', A.holder.number, char(file), [A.options, sysmat_options(varargin)]);
        end

        function disp(A)
            fprintf('  %dx%d sysmat\n', size(A, 1), size(A, 2));
        end
    end
    methods (Static)
        function A = loadobj(saved)
            file = [tempname() '.smx'];
            stream = fopen(file, 'w');
            fwrite(stream, saved.smx);
            fclose(stream);
            A = sysmat(file) .* saved.factor;
            delete(file);
            if saved.is_transposed
                A = A';
            end
        end
    end
    methods (Access = private)
        function answer = is_plain(A)
            answer = ~A.is_transposed && A.factor == 1 && isempty(A.parts);
        end

        function y = product(A, x)
            if isempty(A.parts)
                verbs = {'forward', 'back'};
                y = sysmat_mex(verbs{1 + A.is_transposed}, A.holder.number, single(full(x)), A.options);
                if ~isa(x, 'single')
                    y = double(y);
                end
            elseif A.is_transposed
                y = A.parts{2}' * (A.parts{1}' * x);
            else
                y = A.parts{1} * (A.parts{2} * x);
            end
        end

        function S = entries(A, rows, columns)
            every = {1:size(A, 1), 1:size(A, 2)};
            rows = every{1}(rows);
            columns = every{2}(columns);
            if isempty(A.parts) && ~isempty(rows) && ~isempty(columns)
                sides = {rows, columns};
                [distinct, ~, places] = unique(sides{1 + A.is_transposed});
                try
                    S = A.factor * sysmat_mex('rows', A.holder.number, int64(distinct - 1), {});
                    S = S(sides{2 - A.is_transposed}, places);
                    if ~A.is_transposed
                        S = S';
                    end
                    return
                catch
                    % Only its products know the weights of this matrix.
                end
            end
            if numel(rows) < numel(columns)
                S = entries(A', columns, rows)';
                return
            end
            found = cell(1, numel(columns));
            for i = 1:numel(columns)
                column = A * double(every{2}' == columns(i));
                found{i} = sparse(column(rows(:)));
            end
            S = [sparse(numel(rows), 0), found{:}];
        end
    end
end

function answer = is_number(x)
answer = ~isa(x, 'sysmat') && isnumeric(x) && isscalar(x) && isreal(x);
end
